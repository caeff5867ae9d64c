"""Runs the benchmarks behind docs/performance.md. Each prints a Markdown table.

Cases of the Brazilian system come from make_case.py, which needs a Python with inewave.
"""

import argparse
import importlib
import os
import shlex
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Bench

BENCHMARKS = {
    "cobre": "hpcfit and Cobre side by side, as whole processes",
    "accuracy": "planes and errors of each method, and the time of optimal on 17,760 sets",
    "dispatch": "assembling the LP against solving it, and the error of its generation",
    "goals": "20 reservoirs over 168 hourly steps with 30 priorities",
    "growth": "ten times the stages, and ten times the plants",
    "scaling": "strong and weak scaling over ranks, with a plot",
    "startup": "the first run, which compiles, and later ones",
}


def main() -> int:
    listing = "\n".join(f"  {name:10}{summary}" for name, summary in BENCHMARKS.items())
    parser = argparse.ArgumentParser(description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("names", nargs="+", choices=BENCHMARKS, metavar="NAME")
    add("--shared", type=Path, default=Path(__file__).parent / "../../shared", help="holds make_case.py and cases/")
    add("--cobre-python", default=os.environ.get("COBRE_PYTHON", sys.executable), help="has Cobre 0.18 and inewave")
    add("--repeats", type=int, default=3, help="the fastest of these many runs counts")
    add("--ranks", type=int, nargs="+", default=[1, 2])
    add("--launcher", type=shlex.split, default=["mpirun"], help='for example "srun --mpi=pmi2"')
    add("--plants", type=int, default=400, help="in the scaling study's river, for one rank")
    add("--plot", type=Path, default=Path("scaling.png"))
    add("--scratch", help="a folder that rank 0 and this script both see")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        for name in options.names:
            print(f"\n## {BENCHMARKS[name]}\n", flush=True)
            importlib.import_module(f"benchmarks.{name}").run(Bench(Path(scratch), options))
    return 0


if __name__ == "__main__":
    sys.exit(main())
