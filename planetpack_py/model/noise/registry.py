"""The kernels of correlated noise. One that is listed here works in every analysis."""

from planetpack_py.model.noise.esp import ESP
from planetpack_py.model.noise.exponential import EXPONENTIAL
from planetpack_py.model.noise.matern import MATERN_32, MATERN_52
from planetpack_py.model.noise.mep import MEP
from planetpack_py.model.noise.quasiperiodic import QUASIPERIODIC
from planetpack_py.model.noise.rotation import TWO_MODES
from planetpack_py.model.noise.sho import SHO
from planetpack_py.model.noise.smooth_spots import SMOOTH_SPOTS
from planetpack_py.model.noise.spots import SPOTS

KERNELS = {
    kernel.name: kernel
    for kernel in (
        QUASIPERIODIC,
        ESP,
        MEP,
        SPOTS,
        SMOOTH_SPOTS,
        TWO_MODES,
        SHO,
        MATERN_32,
        MATERN_52,
        EXPONENTIAL,
    )
}
