"""The algorithms of `variational-em`, and what they provide and need."""

from bss_tracking_ros.core.algorithm import Algorithm, Algorithms
from bss_tracking_ros.methods.variational_em.parameters import Parameters
from bss_tracking_ros.methods.variational_em.refiner import Refiner, first_pass

VARIATIONAL_EM: Algorithms = {
    "separation": {"variational-em": Algorithm(first_pass, Parameters, refiner=Refiner)},
}
