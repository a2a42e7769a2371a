"""The kernels of positions and of a catalogue's row, beside their twin and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from planetpack_py.analysis.fitting.local_maximum import maximise
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.orbits.charts import CARTESIAN, LINEAR, POLAR
from planetpack_py.model.packing.layout import Layout
from scripts.simulated_sky import Companion
from tests.sky import GIANT, as_it_stands, last, observed, stated, with_orbits

ANGLES = st.floats(0, 360)
SECOND = Companion(P=2900, K=60, e=0.2, omega=300, tp=2457000, inc=40, node=15)


def true_fit(star, kinds, commands=""):
    session = observed(star, kinds, noise=0)
    session.run(stated(star))
    if "gaia" in kinds:
        session.run(f"set star.dra=0 star.ddec=0; fix star.rv={star.rv}")
    session.run(commands)
    return as_it_stands(session)


@settings(max_examples=25, phases=[Phase.generate])
@given(
    st.floats(20, 9000),
    st.floats(0, 0.95),
    ANGLES,
    st.floats(2, 178),
    ANGLES,
    st.sampled_from([0, 0.002, 0.3]),
    st.floats(-200, 200),
)
def test_positions_equal_the_thiele_innes_twins(period, e, omega, inc, node, flux_ratio, rv):
    orbit = Companion(period, 200, e, omega, 2458100, inc, node, flux_ratio)
    star = with_orbits(orbit, parallax=200, pmra=3000, rv=rv, mass=0.7)
    fit = true_fit(star, "gaia")
    size = abs(orbit.a0(200, 0.7))
    assert np.abs(fit.residuals).max() < 1e-4 + 2e-5 * size  # the file's rounding
    assert fit.estimates["b.a0"].value == pytest.approx(size, rel=1e-6)
    assert fit.estimates["b.mass"].value == pytest.approx(orbit.mass(0.7) * 1047.5655, rel=1e-6)


def test_two_orbits_add_up_in_every_kind():
    fit = true_fit(with_orbits(GIANT, SECOND), "gaia rv row", "set rv.offset=0")
    assert np.abs(fit.residuals / fit.data.error).max() < 0.01
    assert np.abs(true_fit(with_orbits(SECOND), "rv row", "set b.node=195").residuals).max() > 0.1


@pytest.mark.parametrize("chart", [CARTESIAN, LINEAR, POLAR])
@pytest.mark.parametrize("kinds", ["gaia", "rv row", "gaia rv row"])
def test_the_gradient_equals_finite_differences(chart, kinds):
    star = with_orbits(replace(GIANT, flux_ratio=0.002), SECOND, parallax=60, rv=40)
    freed = "free b.flux_ratio" + (" star.rv" if "gaia" in kinds else "")
    fit = true_fit(star, kinds, f"{freed}; set b.inc=120 c.node=25 b.K=140 star.pmra=40.1")
    layout = Layout(fit.data, fit.model, {"b": chart, "c": chart})

    def loglik(theta):
        return maximise(layout, ALONE, theta=theta, budget=1).loglik

    gradient = maximise(layout, ALONE, theta=layout.theta, budget=1).work.gradient
    for slot in layout.free:
        step = 1e-6 * max(abs(layout.theta[slot]), 1e-2) * np.eye(layout.theta.size)[slot]
        slope = (loglik(layout.theta + step) - loglik(layout.theta - step)) / (2 * step[slot])
        assert gradient[slot] == pytest.approx(slope, rel=2e-4, abs=2e-2), slot


def test_the_derived_parameters_slopes_equal_finite_differences():
    fit = true_fit(with_orbits(replace(GIANT, flux_ratio=0.002)), "gaia rv", "free b.flux_ratio")
    layout, values, names = fit.layout, fit.model.values, ["b.a0", "b.mass", "b.a", "b.msini"]
    slopes = layout.quantities(names, layout.theta[None], values, True)[0]
    for slot in range(layout.theta.size):
        step = 1e-6 * max(abs(layout.theta[slot]), 1e-3) * np.eye(layout.theta.size)[slot]
        ends = layout.quantities(names, layout.theta + [step, -step], values)[..., 0]
        expected = (ends[0] - ends[1]) / (2 * step[slot])
        assert np.allclose(slopes[:, slot], expected, rtol=1e-4, atol=1e-5), slot


def test_a_rows_likelihood_is_that_of_the_catalogues_covariances():
    from scipy.stats import multivariate_normal, norm

    from scripts.simulated_sky import ROW_CORRELATIONS, ROW_EPOCHS, ROW_ERRORS

    star = with_orbits(SECOND)
    session = observed(star, "row")
    last(session, f"{stated(star)}; fix b.P b.K b.e b.omega b.lambda b.inc b.node; show")
    row = np.genfromtxt("row.csv", delimiter=",", names=True)
    expected = norm(20, 0.03).logpdf(row["parallax_gaia"])
    for name, motion, (x, y), rho in zip(
        ("hip", "hg", "gaia"),
        star.catalogue_motions(ROW_EPOCHS),
        ROW_ERRORS,
        ROW_CORRELATIONS,
        strict=True,
    ):
        law = multivariate_normal(motion, [[x * x, rho * x * y], [rho * x * y, y * y]])
        expected += law.logpdf([row[f"pmra_{name}"], row[f"pmdec_{name}"]])
    assert as_it_stands(session).plain_loglik == pytest.approx(expected, abs=1e-3)
