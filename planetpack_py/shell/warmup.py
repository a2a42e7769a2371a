"""A short analysis that calls every kernel of velocities once."""

import numpy as np

from planetpack_py.analysis.dynamics.evolution import Evolution, Run
from planetpack_py.analysis.periods.fourier import trigonometric_sums
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.jit.cache import cache_folder
from planetpack_py.kernels.jit.parallel import parallel_loop
from planetpack_py.model.nbody.integration import Branch, follow_each, initial_state, new_system
from planetpack_py.model.noise.kernel import terms_address
from planetpack_py.model.noise.registry import KERNELS
from planetpack_py.model.noise.solver import DENSE, MARKOV, STATE_SPACE, innovate_address
from planetpack_py.model.packing.layout import Layout
from planetpack_py.shell.interpreter import collect
from planetpack_py.shell.parser import Script
from planetpack_py.shell.workbench import Workbench

_COMMANDS = (
    "load example; star mass=1; periodogram pmin=50",
    "periodogram kepler emax=0.5 pmin=50; planet add peak=1; fix b.tc; fit; curve",
    "gls pmin=50; montecarlo fit trials=2; inject pmin=50 trials=2",
    "rednoise shared; fit; residuals; simulate; rednoise off",
    "gp quasiperiodic P=20 indicators=fwhm; fit; curve; simulate; gp mep P=20; simulate; gp off",
    "sample ess=50 minutes=0.001; planet remove b; evidence max=2 pmin=300 minutes=0.001; undo",
    "bayes emax=0.3 pmin=100 tolerance=0.5; periodset pmin=50 trials=10",
    "planet add P=700 K=1 lambda=0; fix c.P c.e=0; dynamics nbody; set c.lambda=0; show",
)


def warm_up(workers: Workers) -> str:
    """Compile every kernel into the cache, and return a line that says where that is."""
    session = Workbench()
    for done, commands in enumerate(_COMMANDS):
        workers.progress("compiling", done / (len(_COMMANDS) + 1))
        collect(session, commands, Script())
    next(Evolution(session.state.data, session.state.model, Run(years=1)).rows(workers.quiet()))
    # The commands reach these two only with several threads, which the cache's users may have.
    layout = Layout(session.state.data, session.state.model)
    system = new_system(*initial_state(layout.orbits, layout.theta, []))
    follow_each(system, [Branch(sets=np.array([0]), times=np.zeros(1))], 1.0, workers.quiet())
    parallel_loop()
    for kernel in KERNELS.values():
        terms_address(kernel)
    for solver in (MARKOV, STATE_SPACE, DENSE):
        innovate_address(solver, np.float32)
    enough_for_an_fft = np.ones((3, 1024))
    trigonometric_sums(enough_for_an_fft, np.arange(3.0), workers.quiet())
    if not cache_folder():
        return "no folder can hold the cache; set PLANETPACK_CACHE"
    return f"the kernels are compiled, in {cache_folder()}"
