# Kounades-Bastian et al. (2016): NMF sources behind Kalman-smoothed filters, started from the
# default method. It is for replay; docs/methods/variational-em.md says when to choose it.
separation:
  algorithm: variational-em
