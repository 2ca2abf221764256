"""Every algorithm by its stage and name, gathered from the methods."""

from bss_tracking_ros.conditioning.conditioner import Parameters, StandardConditioner
from bss_tracking_ros.core.algorithm import Algorithm, Algorithms
from bss_tracking_ros.methods.guided_wiener.algorithms import GUIDED_WIENER
from bss_tracking_ros.methods.ica_phd.algorithms import ICA_PHD
from bss_tracking_ros.methods.informed_mvdr.algorithms import INFORMED_MVDR
from bss_tracking_ros.methods.particle_mask.algorithms import PARTICLE_MASK
from bss_tracking_ros.methods.phase_ransac.algorithms import PHASE_RANSAC
from bss_tracking_ros.methods.variational_em.algorithms import VARIATIONAL_EM

_CONDITIONING = {"standard": Algorithm(StandardConditioner, Parameters, StandardConditioner)}
_METHODS = (GUIDED_WIENER, INFORMED_MVDR, PHASE_RANSAC, PARTICLE_MASK, ICA_PHD, VARIATIONAL_EM)

# The stages stand in the order in which they run. A stage's first algorithm is its default.
ALGORITHMS: Algorithms = {"conditioning": _CONDITIONING} | {
    stage: {name: each for method in _METHODS for name, each in method.get(stage, {}).items()}
    for stage in ("localization", "tracking", "separation")
}
