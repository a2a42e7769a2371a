"""A correlated kernel is one declaration and one registration, and then every analysis has it."""

from dataclasses import replace

import numpy as np
import pytest

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import kernel
from planetpack_py.kernels.noise.oscillators import term
from planetpack_py.model.editing import structure
from planetpack_py.model.noise.kernel import TIMESCALE, Kernel
from planetpack_py.model.noise.process import Process
from planetpack_py.model.noise.registry import KERNELS
from tests import twins


@kernel
def ringing_terms(values, out):
    rate = dual.inverse(values[0])
    term(out, 0, rate, 9 * rate * rate, 1 + 0j, rate)
    return 0.0


RINGING = Kernel("ringing", (TIMESCALE,), ringing_terms, pairs=1)


@pytest.fixture
def ringing(run, session, monkeypatch):
    monkeypatch.setitem(KERNELS, "ringing", RINGING)
    monkeypatch.setitem(
        twins.KERNELS,
        "ringing",
        lambda t, tau: np.exp(-t / tau) * (np.cos(3 * t / tau) + np.sin(3 * t / tau) / 3),
    )
    run("load example; planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510; fit; keep white")
    state = session.state
    session.state = replace(
        state, model=structure.with_processes(state.data, state.model, [Process("bell", "ringing")])
    )
    return run("fit; keep bell; show")


def test_it_is_fitted(ringing, session):
    fit = session.fit
    assert ringing.converged and ringing.loglik == pytest.approx(
        twins.loglik(fit.data, fit.model, fit.dof), abs=1e-8
    )
    assert ringing.parameters["bell.sigma"]["value"] > 2


def test_every_analysis_has_it(ringing, run):
    for command in ("periodogram", "periodogram kepler emax=0.5"):
        assert run(f"{command} pmin=15 pmax=25").peaks[0]["period"] == pytest.approx(19.3, abs=0.05)
    assert run("bayes circular pmin=15 pmax=25").modes[0]["period"] == pytest.approx(19.3, abs=0.05)
    assert run("periodset pmin=15 pmax=25 trials=125").candidates[0]["period"] == pytest.approx(
        19.3, abs=0.1
    )
    assert run("compare white bell").dof == 2
    assert run("interval bell.sigma").intervals["bell.sigma"]["low"] > 1
    assert run("montecarlo fit trials=20").failed < 3
    assert run("save s.yaml; reset; open s.yaml; show").loglik == ringing.loglik
