"""Runs the benchmarks behind docs/performance.md. Each prints a Markdown table.

The benchmarks goals, units, long_run, scaling and slow_rank invent their own studies. The others need the folder that
--shared names, whose content docs/performance.md describes.
"""

import argparse
import compileall
import importlib
import os
import shlex
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import CHECKOUT, Bench

BENCHMARKS = {
    "cobre": "hpcfit and Cobre side by side, as whole processes",
    "release": "compiling, optimal and many ranks, beside release 1",
    "accuracy": "the errors of optimal with each budget of planes",
    "dispatch": "assembling the LP against solving it, and the error of its generation",
    "decks": "official decks, and a rolling horizon against one LP",
    "scenarios": "65 years of inflows on each count of ranks",
    "loop": "the error inside Cobre's own SDDP, with planes fitted around its runs",
    "points": "reading and fitting 500 and 5,000 simulated scenarios of a NEWAVE deck",
    "goals": "20 reservoirs over 168 hourly steps with 30 priorities",
    "units": "3 plants of 4 generating units over 168 hourly steps with 10 priorities",
    "long_run": "the example river over one week, and over that week ten times",
    "growth": "ten times the stages, and ten times the plants",
    "scaling": "strong and weak scaling over ranks, with a plot",
    "slow_rank": "four ranks, of which one is four times slower",
    "startup": "the first run, which compiles, and later ones",
}


def parse_options() -> argparse.Namespace:
    """Parse the command line."""
    listing = "\n".join(f"  {name:10}{summary}" for name, summary in BENCHMARKS.items())
    parser = argparse.ArgumentParser(description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="+", choices=BENCHMARKS, metavar="NAME")
    parser.add_argument(
        "--shared",
        type=Path,
        default=CHECKOUT.parent / "shared",
        help="the folder with the Brazilian case, its generator and Cobre's planes for it",
    )
    parser.add_argument(
        "--cobre-python",
        default=os.environ.get("COBRE_PYTHON", sys.executable),
        help="a Python that has Cobre 0.18 and inewave",
    )
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of this many runs counts")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="the counts of ranks to compare")
    parser.add_argument("--launcher", type=shlex.split, default=["mpirun"], help='for example "srun --mpi=pmi2"')
    parser.add_argument("--plants", type=int, default=400, help="in the scaling study's river, for one rank")
    parser.add_argument("--plot", type=Path, help="where scaling or loop saves its plot (default: NAME.png)")
    parser.add_argument("--scratch", help="a folder that rank 0 and this script both see")
    return parser.parse_args()


def main() -> int:
    """Run the chosen benchmarks in one scratch folder, so that they share the cases that they make."""
    options = parse_options()
    compileall.compile_dir(CHECKOUT / "hpcfit", quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        bench = Bench(scratch=Path(scratch), options=options)
        for name in options.names:
            print(f"\n## {BENCHMARKS[name]}\n", flush=True)
            importlib.import_module(f"benchmarks.{name}").run(bench)
    return 0


if __name__ == "__main__":
    sys.exit(main())
