"""Period searches."""

import tempfile

import baselines
import numpy as np
import peers
from measuring import benchmark, fitted, in_process, loading, report, seconds, star, timed

from planetpack_py import Session
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import BRUTE_FORCE, keplerian_periodogram
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries


@benchmark((fitted("HD80606"), "periodogram kepler"))
def keplerian() -> None:
    """Keplerian periodogram of HD 80606, emax 0.9, periods from 1 d, polishing included."""
    session = star("HD80606")
    fit, band = session.fit, Band.of(session.fit.data, emax=0.9)
    ours, result = timed(lambda: session.run("periodogram kepler")[0])
    sample = np.linspace(band.low, band.high, 24)
    points = baselines.centred(fit.data.time, fit.residuals, fit.data.error)
    theirs = (
        timed(lambda: baselines.keplerian_grid(*points, sample), 3)[0]
        * 20
        * band.span
        * band.width
        / sample.size
    )
    dense = keplerian_periodogram(fit, band, session.workers, peaks=10, effort=BRUTE_FORCE)
    fast = keplerian_periodogram(fit, band, session.workers, peaks=10)
    lost = max(a.power - b.power for a, b in zip(dense.peaks, fast.peaks, strict=True))
    accuracy = (
        f"{np.mean(result.table['power'] > dense.power - 0.2):.1%} of cells within 0.2 of brute "
        f"force; ten peaks within {lost:.1e}"
    )
    report(ours, "the plain grid, sampled", theirs, 10_000, accuracy)
    commands = f"{loading('HD80606')}; periodogram kepler; periodogram kepler"
    print(
        f"    peak memory {in_process(commands)[1]:.0f} MB; "
        f"on one thread {seconds(in_process(commands, '--threads', '1')[0]['seconds'])}"
    )
    print(
        "    with emax=0.95: "
        f"{seconds(timed(lambda: session.run('periodogram kepler emax=0.95'), 1)[0])}"
    )


@benchmark((fitted("51Peg_elodie", "planet add P=4.23; fit"), "periodogram"))
def likelihood() -> None:
    """Periodogram of 51 Peg ELODIE with one planet, 32,770 frequencies."""
    session = star("51Peg_elodie", "planet add P=4.23; fit")
    ours, result = timed(lambda: session.run("periodogram")[0])
    frequency, model = 2 * np.pi * result.table["frequency"], peers.in_kepmodel(session.fit)
    theirs, (_, power) = timed(
        lambda: model.periodogram(frequency[0], frequency[1] - frequency[0], frequency.size), 3
    )
    same = power.argmax() == result.table["power"].argmax()
    report(
        ours,
        "kepmodel, which linearises",
        theirs,
        10,
        f"{'the same' if same else 'another'} highest frequency",
    )
    periods = result.table["period"][::2500]
    theirs = timed(lambda: [peers.radvel_refit(session.fit, x) for x in periods], 1)[0]
    report(ours, "RadVel refitting, sampled", theirs / periods.size * frequency.size, 1000)


@benchmark((fitted("51Peg_elodie"), "gls"))
def gls() -> None:
    """The whole command, with refined peaks and FAPs, at 32,770 frequencies."""
    import nifty_ls
    from astropy.timeseries import LombScargle

    few, many, random = star("51Peg_elodie"), Session(), np.random.default_rng(0)
    time = np.sort(np.append([0, 1], random.random(9998))) * few.fit.data.span
    with tempfile.TemporaryDirectory() as folder:
        rows = time + 2450000, random.normal(0, 1.5, time.size), random.uniform(1, 2, time.size)
        np.savetxt(f"{folder}/many.dat", np.column_stack(rows))
        many.run(f"load {folder}/many.dat; fit")
    for name, session in (("51 Peg", few), ("10,000 points", many)):
        data, grid = session.fit.data, Band.of(session.fit.data).grid(10)
        points = data.time - data.time[0], data.values, data.error
        ours, result = timed(lambda x=session: x.run("gls")[0], 51)
        alone, _ = timed(
            lambda x=points, f=grid, s=session: WeightedSeries(*x).power(f, s.workers), 51
        )
        theirs, found = timed(
            lambda x=points, f=grid: nifty_ls.lombscargle(*x, fmin=f[0], fmax=f[-1], Nf=f.size), 51
        )
        exact = LombScargle(*points).power(grid[::50], method="cython")
        errors = [np.abs(x[::50] - exact).max() for x in (result.table["power"], found.power)]
        accuracy = (
            f"our powers alone take {seconds(alone)}; errors against astropy's exact method: "
            f"{errors[0]:.0e} and {errors[1]:.0e}"
        )
        report(ours, f"nifty-ls's powers on {name}", theirs, 2, accuracy)
