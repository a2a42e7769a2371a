"""The kernels of correlated noise. One that is listed here works in every analysis."""

from planetpack_py.model.noise.exponential import EXPONENTIAL

KERNELS = {kernel.name: kernel for kernel in (EXPONENTIAL,)}
