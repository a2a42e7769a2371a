"""What to tell the user of chains that have not converged."""

from collections.abc import Mapping

import numpy as np

from planetpack_py.analysis.sampling.space import Space

_MOST_NAMED = 3  # parameters
_UNMIXED_RHAT = 1.1  # above this, the chains are in different places, and not only too short


def slowest_causes(space: Space, ess: Mapping[str, float]) -> list[str]:
    """Of these unconverged parameters, the slowest sampled one of each of the slowest owners."""
    # A derived parameter, or a linear term, is slow only because others are.
    causes = [x for x in ess if x in space.priors and x not in space.linear]
    slowest: dict[str, str] = {}
    for name in sorted(causes or ess, key=ess.__getitem__):
        slowest.setdefault(space.parameters[name].owner, name)
    return list(slowest.values())[:_MOST_NAMED]


def remedy(slowest: str, shortfall: float, highest_rhat: float, minutes: float) -> str:
    """What to try, if the ESS wanted is `shortfall` times that reached in these minutes."""
    factor = np.clip(1.5 * shortfall, 2, 30)
    longer = f"use: sample minutes={float(f'{minutes * factor:.1g}'):g}"
    if highest_rhat < _UNMIXED_RHAT:
        return longer
    return f"they disagree, so narrow {slowest} with 'prior' or fix it, or {longer}"
