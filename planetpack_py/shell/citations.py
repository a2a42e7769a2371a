"""The papers behind the methods that a solution rests on."""

from collections.abc import Collection

from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.model import Model
from planetpack_py.model.noise.solver import DENSE

_B13 = "Baluev 2013, Astronomy and Computing 2, 18"
_B15 = "Baluev 2015, MNRAS 446, 1478"
_KIPPING = "Kipping 2013, MNRAS 434, L51"
_CELERITE = "Foreman-Mackey et al. 2017, AJ 154, 220"
_SPLEAF = "Delisle et al. 2022, A&A 659, A182"
_ZK09 = "Zechmeister & Kürster 2009, A&A 496, 577"
_TB21 = "Toulis & Bean 2021, on randomisation inference of periodicity"
_BY_WORD = {
    "kepler": {_B15: "the Keplerian periodogram"},
    "search": {_B15: "the Keplerian periodogram", _KIPPING: "the prior on e"},
    "gls": {_ZK09: "the generalised Lomb-Scargle periodogram"},
    "powermap": {_ZK09: "the generalised Lomb-Scargle periodogram"},
    "bayes": {"Cumming & Dragomir 2010, MNRAS 401, 1029": "Bayesian odds and limits"},
    "periodset": {_TB21: "confidence sets for the period"},
    "design": {_TB21: "confidence sets for the period"},
    "outliers": {"Rosner 1983, Technometrics 25, 165": "the test for outliers"},
    "sample": {"Vehtari et al. 2021, Bayesian Analysis 16, 667": "the chains' convergence"},
    "evidence": {
        "Meng & Wong 1996, Statistica Sinica 6, 831": "bridge sampling",
        "Hara et al. 2022, A&A 663, A14": "the false inclusion probability",
    },
}


def citations(commands: Collection[str], model: Model) -> list[str]:
    words, found = (
        {x for name in commands for x in name.split()},
        {_B13: "the likelihood, the fit and the periodogram"},
    )
    for word, papers in _BY_WORD.items():
        found |= papers if word in words else {}
    if words & {"sample", "evidence"} and "*.e" not in model.priors:
        found[_KIPPING] = "the prior on e"
    for process in activity_of(model):
        if process.solver is not DENSE:
            found[_CELERITE] = "Gaussian processes in linear time"
        if process.kernel_name in ("esp", "mep") or (
            process.indicators and process.solver is not DENSE
        ):
            found[_SPLEAF] = "the kernel, and indicators in linear time"
        if process.indicators:
            found["Rajpaul et al. 2015, MNRAS 452, 2269"] = (
                "one process for velocities and indicators"
            )
    return [f"{paper}: {use}" for paper, use in found.items()]
