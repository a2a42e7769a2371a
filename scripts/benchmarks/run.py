"""Every benchmark, or those named: python scripts/benchmarks/run.py [--beside COMMIT] [NAME...]

Each ratio comes from one run, with the kernels warm. Run nothing else meanwhile.
"""

import argparse
import os
import sys
from importlib import import_module

# As the program does. A peer that gains from BLAS threads asks for them where it is timed.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

if __name__ == "__main__":
    from beside import compare
    from measuring import BENCHMARKS, PUBLISHED, describe_machine

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--beside", help="time the commands at this commit too, in place of peers")
    arguments = parser.parse_args()
    for module in (
        "periodograms",
        "fits",
        "activity",
        "integrator",
        "resampling",
        "sampling",
        "sky",
        "program",
        "commands",
        "waiting",
    ):
        import_module(module)
    if unknown := set(arguments.names) - set(BENCHMARKS):
        sys.exit(f"no benchmark is called {min(unknown)}; choose from {', '.join(BENCHMARKS)}")
    print(describe_machine())
    names = arguments.names or list(BENCHMARKS)
    if not PUBLISHED.is_dir():
        print("Most are skipped: PLANETPACK_RV must name the folder of published velocities.")
        names = [name for name in names if name.startswith(("start", "scaling", "process_"))]
    if arguments.beside:
        compare(names, arguments.beside)
    else:
        for name in names:
            print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
            BENCHMARKS[name]()
