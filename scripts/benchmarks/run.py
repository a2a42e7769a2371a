"""Every benchmark, or those named: python scripts/benchmarks/run.py [NAME...]

Each ratio comes from one run, with the kernels warm. Run nothing else meanwhile.
"""

import os
import sys
from importlib import import_module

# As the program does. A peer that gains from BLAS threads asks for them where it is timed.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

if __name__ == "__main__":
    from measuring import BENCHMARKS, PUBLISHED, describe_machine

    for module in ("periodograms", "fits", "integrator", "resampling", "program"):
        import_module(module)
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark is called {min(unknown)}; choose from {', '.join(BENCHMARKS)}")
    print(describe_machine())
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        if PUBLISHED.is_dir() or name in ("start", "scaling"):
            BENCHMARKS[name]()
        else:
            print(
                "  skipped: the published velocities are not here; PLANETPACK_RV names their folder"
            )
