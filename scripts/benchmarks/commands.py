"""Whole commands whose peer is an earlier release: run them with --beside."""

import atexit
import shutil
import tempfile
from pathlib import Path

from measuring import PUBLISHED, Job, benchmark, fitted, loading, report, seconds, star, timed
from program import many_planets

from planetpack_py import Session

GJ876 = f"{loading('GJ876_keck')}; star mass=0.32; epoch 2452490"
TYPED_IN = (
    f"{GJ876}; planet add P=1.93788 K=7 e=0.25 omega=140 lambda=311; "
    "planet add P=30.47 K=87 e=0.265 omega=197 lambda=149; "
    "planet add P=60.82 K=212.6 e=0.034 omega=185 lambda=351; dynamics nbody; set inc=50"
)
_NEXT = "periodogram; planet add peak=1; fit"
_folder = tempfile.mkdtemp()
atexit.register(shutil.rmtree, _folder)
LARGE = many_planets(Path(_folder, "large.dat"), 20_000)


def _whole(name: str, work: str, job: Job) -> None:
    def run() -> None:
        def once() -> tuple[float, str]:
            session = Session()
            session.run(job[0] or "")
            results = session.run(job[1])
            return sum(x.seconds for x in results), results[-1].report

        once()
        taken, report = once()
        print(f"  {seconds(taken)}", *(f"    {x}" for x in report.splitlines()[:3]), sep="\n")

    run.__name__, run.__doc__ = name, work
    benchmark(job)(run)


_whole("nbody_fit", "GJ 876's three planets, from their published elements.", (TYPED_IN, "fit"))
_whole(
    "nbody_road",
    "The same from nothing typed in.",
    (GJ876, f"{_NEXT}; {_NEXT}; dynamics nbody; fit; free inc; fit; {_NEXT}"),
)
_whole(
    "small_set",
    "The period set of Proxima's 62 points.",
    (fitted("Proxima"), "periodset pmin=0.1 pmax=1000 grid=10000"),
)
_whole("search", "55 Cnc.", (f"load '{PUBLISHED}/survey/55Cnc.sys'", "search pmin=0.5"))
_whole(
    "large_model",
    "Ten planets, 20 datasets and 20,000 points.",
    (f"{LARGE}; fit", "periodogram pmin=300 pmax=1e5"),
)


@benchmark()
def inject() -> None:
    """1,000 trials on 51 Peg, beside a fit and a periodogram for each."""
    for noise in ("noise additive", "rednoise shared", "gp mep"):
        session = star("51Peg_elodie", f"planet add P=4.23; fit; {noise}; fit")
        ours = timed(lambda x=session: x.run("inject pmin=2 trials=1000"), 1)[0]
        each = timed(lambda x=session: x.run("periodogram pmin=2 peaks=1"), 3)[0]
        report(ours, f"the periodograms alone, under {noise}", 1000 * each, 20)
