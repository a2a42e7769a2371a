"""The papers behind the methods that a solution rests on."""

from collections.abc import Collection

from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.model import Model
from planetpack_py.model.noise.solver import DENSE

_BALUEV_2013 = "Baluev 2013, Astronomy and Computing 2, 18"
_BALUEV_2015 = "Baluev 2015, MNRAS 446, 1478"
_KIPPING = "Kipping 2013, MNRAS 434, L51"
_CELERITE = "Foreman-Mackey et al. 2017, AJ 154, 220"
_SPLEAF = "Delisle et al. 2022, A&A 659, A182"
_ZECHMEISTER = "Zechmeister & Kürster 2009, A&A 496, 577"
_TOULIS = "Toulis & Bean 2021, on randomisation inference of periodicity"
# For a word in a command's name, the papers that it uses and what each is cited for.
_BY_WORD = {
    "kepler": {_BALUEV_2015: "the Keplerian periodogram"},
    "search": {_BALUEV_2015: "the Keplerian periodogram"},
    "gls": {_ZECHMEISTER: "the generalised Lomb-Scargle periodogram"},
    "powermap": {_ZECHMEISTER: "the generalised Lomb-Scargle periodogram"},
    "bayes": {"Cumming & Dragomir 2010, MNRAS 401, 1029": "Bayesian odds and limits"},
    "periodset": {_TOULIS: "confidence sets for the period"},
    "design": {_TOULIS: "confidence sets for the period"},
    "outliers": {"Rosner 1983, Technometrics 25, 165": "the test for outliers"},
    "sample": {"Vehtari et al. 2021, Bayesian Analysis 16, 667": "the chains' convergence"},
    "evidence": {
        "Meng & Wong 1996, Statistica Sinica 6, 831": "bridge sampling",
        "Hara et al. 2022, A&A 663, A14": "the false inclusion probability",
    },
}
_BY_KIND = {
    ASTROMETRY: ("Gaia Collaboration 2016, A&A 595, A1", "the Gaia mission"),
    ACCELERATION: ("Brandt 2021, ApJS 254, 42", "the Hipparcos-Gaia Catalog of Accelerations"),
}


def citations(commands: Collection[str], model: Model, kinds: Collection[str] = ()) -> list[str]:
    """Return a line, "paper: what it is for", for each paper behind these commands and data."""
    words = {word for name in commands for word in name.split()}
    cited = {_BALUEV_2013: "the likelihood, the fit and the periodogram"}
    for word, papers in _BY_WORD.items():
        if word in words:
            cited |= papers
    if words & {"sample", "evidence"} and "*.e" not in model.priors:
        cited[_KIPPING] = "the prior on e"
    cited |= dict(_BY_KIND[kind] for kind in kinds if kind in _BY_KIND)
    for process in activity_of(model):
        if process.solver is not DENSE:
            cited[_CELERITE] = "Gaussian processes in linear time"
        if process.kernel_name in ("esp", "mep") or (
            process.indicators and process.solver is not DENSE
        ):
            cited[_SPLEAF] = "the kernel, and indicators in linear time"
        if process.indicators:
            cited["Rajpaul et al. 2015, MNRAS 452, 2269"] = (
                "one process for velocities and indicators"
            )
    return [f"{paper}: {use}" for paper, use in cited.items()]
