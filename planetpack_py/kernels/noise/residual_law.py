"""The distribution of the residuals. Every likelihood in the program is evaluated from here."""

import math
from typing import Any

from planetpack_py.kernels.jit.decorators import inlined

_LOG_TWO_PI = math.log(2 * math.pi)


def log_density(log_weights: Any, chi_squared: Any, points: int) -> Any:
    """The natural logarithm of the Gaussian density of `points` residuals.

    `log_weights` is -ln det V, the sum of the logarithms of the innovations' inverse variances,
    and `chi_squared` is r^T V^-1 r. With `chi_squared` divided by gamma this is the modified
    likelihood of Baluev 2013, eq. 8. Arrays give one value for each element.
    """
    return 0.5 * (log_weights - chi_squared - points * _LOG_TWO_PI)


compiled_log_density = inlined(log_density)
