"""A FAP under a rotation kernel allows for the harmonics that the kernel lacks."""

from dataclasses import replace

import numpy as np
import pytest

from planetpack_py import Session
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.analysis.starting.fuller_activity import FullerActivity
from planetpack_py.execution.workers import ALONE
from tests import twins
from tests.making import spotted, written

PLANET = 4.62, 2.5, 0.0, 0.0, 40.0


def loud_star(seed, **options):
    """The load command for a star whose third harmonic stands well above its white noise."""
    return f"load {written(spotted(seed, sigma=12.0, turns=4, **options))}"


def own_peak(session):
    """The highest peak, with its FAP under the session's kernel alone."""
    fit = session.fit
    return periodogram(fit, Band(0.5 / fit.data.span, 0.5, fit.data.span), ALONE, peaks=1).peaks[0]


@pytest.mark.parametrize("kernel", ["mep", "rotation"])
def test_harmonics_that_the_kernel_lacks_are_no_planets(kernel):
    own, checked = [], []
    for seed in range(16):
        session = Session(threads=1)
        found = session.run(f"{loud_star(seed)}; gp {kernel}; fit; periodogram pmin=2 peaks=1")[-1]
        own.append(own_peak(session).fap)
        checked.append(found.peaks[0]["fap"])
        if own[-1] < 0.01 and checked[-1] > 0.1:
            assert any(f"{kernel} alone would give" in x for x in found.warnings)
    assert np.count_nonzero(np.array(own) < 0.01) >= 6
    assert np.count_nonzero(np.array(checked) < 0.01) <= 1


@pytest.mark.parametrize("count, kernel", [(120, "quasiperiodic"), (420, "spots")])
def test_a_planet_keeps_its_significance_and_its_power(run, session, count, kernel):
    star = spotted(2, count=count, span=900.0, planets=[PLANET])
    peak = run(f"load {written(star)}; gp mep; fit; periodogram pmin=2 peaks=1").peaks[0]
    assert peak["period"] == pytest.approx(4.62, abs=0.01) and peak["fap"] < 1e-4
    assert peak["power"] == pytest.approx(own_peak(session).power, abs=1e-3)
    assert FullerActivity.of(session.fit, ALONE).process.kernel_name == kernel


def test_every_search_for_a_planet_makes_the_check(run, session):
    run(f"{loud_star(1)}; gp rotation; fit; keep none")
    false = own_peak(session)
    assert false.fap < 1e-4
    for options in ("harmonics=2", "kepler emax=0.3"):
        found = run(f"periodogram {options} pmin={false.period / 2}")
        assert found.peaks[0]["fap"] > 0.01 and "rotation alone" in " ".join(found.warnings)
    run(f"planet add P={false.period}; fix b.e=0; fit; keep one")
    assert run("compare none one").p_value > 0.01


def test_a_kernel_that_the_user_fixed_is_taken_as_known(run, session):
    run(f"{loud_star(1)}; gp mep; fit; fix gp.P gp.tau; fit")
    assert FullerActivity.of(session.fit, ALONE)
    run("fix gp.w; fit")
    assert not FullerActivity.of(session.fit, ALONE)


def test_the_derivative_adds_its_own_covariance(run, session):
    run(f"{loud_star(1)}; gp quasiperiodic; fit")
    fit = FullerActivity.of(session.fit, ALONE).fit
    values = {"gp.sigma": 5.0, "gp.slope": 20.0, "gp.P": 21.0, "gp.tau": 60.0, "gp.w": 0.6}
    fit = Fit(fit.data, replace(fit.model, values={**fit.model.values, **values}))
    lag, step = fit.data.time - fit.data.time[:, None], 1e-3
    below, at, above = (
        twins.KERNELS["quasiperiodic"](lag + x, 21.0, 60.0, 0.6) for x in (-step, 0, step)
    )
    expected = 25 * at - 400 * (below - 2 * at + above) / step**2
    root = fit.noise.colour(np.eye(fit.data.count))
    assert root.T @ root == pytest.approx(expected + np.diag(fit.noise.white_variance), abs=1e-3)
