"""The offline separator of Kounades-Bastian et al."""
