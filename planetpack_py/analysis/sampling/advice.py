"""What to tell the user of chains that have not converged."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from planetpack_py.analysis.sampling.sample import Sample

_MOST_NAMED = 3  # parameters, in the warning that the chains did not converge
_UNMIXED_RHAT = 1.1  # above this, the chains are in different places, and not only too short


def unconverged_warning(sample: "Sample") -> str:
    """Name the slowest sampled parameter of each of the slowest owners, and what to try."""
    sampler = sample.sampler
    space = sampler.space
    ess = dict(zip(sampler.names, np.nan_to_num(sample.convergence.ess), strict=True))
    # A derived parameter, or a linear term, is slow only because others are.
    causes = [x for x in sample.unconverged if x in space.priors and x not in space.linear]
    slowest: dict[str, str] = {}
    for name in sorted(causes or sample.unconverged, key=ess.__getitem__):
        slowest.setdefault(space.parameters[name].owner, name)
    named = list(slowest.values())[:_MOST_NAMED]
    least = min(ess.values())
    listed = ", ".join(f"{name} (ESS {ess[name]:.0f})" for name in named)
    if sample.interrupted:
        return f"it was interrupted before the chains converged, least of all for {listed}"
    factor = np.clip(1.5 * sampler.settings.ess / max(least, 1), 2, 30)
    advice = f"use: sample minutes={float(f'{sampler.settings.minutes * factor:.1g}'):g}"
    if not sample.convergence.rhat.max() < _UNMIXED_RHAT:
        advice = f"they disagree, so narrow {named[0]} with 'prior' or fix it, or {advice}"
    return (
        f"the chains did not converge, least of all for {listed}, so these values may be "
        f"wrong; {advice}"
    )
