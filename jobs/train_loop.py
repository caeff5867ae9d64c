"""Trains a case in its own solver, fits planes around that run, and trains again with them.

Round 0 runs the case as it stands. Each later round exports the case with planes that are fitted around all the runs so
far, and runs that. A round whose simulation has ended is not repeated, so a stopped loop goes on where it was.
"""

import argparse
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import hpcfit

_RUN_IN_PYTHON = "import {0}, sys; {0}.run.run(sys.argv[1], output_dir=sys.argv[2], threads=int(sys.argv[3]))"


def parse_options() -> argparse.Namespace:
    """Parse the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path, help="a Cobre or Novomodelo case whose simulation is enabled")
    parser.add_argument("folder", type=Path, help="gets case-N and run-N for each round")
    parser.add_argument("--rounds", type=int, default=2, help="how often to fit and train again (default: 2)")
    parser.add_argument("--max-planes", type=int, default=3, help="the most planes in a set (default: 3)")
    parser.add_argument("--solver-python", default=sys.executable, help="a Python that has the case's solver")
    parser.add_argument("--solver-threads", type=int, default=1, help="the threads of that solver (default: 1)")
    parser.add_argument("--solver", type=shlex.split, help="a command to run in its place, with {case} and {output}")
    return parser.parse_args()


def solver_command(options: argparse.Namespace, package: str, case: Path, output: Path) -> list[str]:
    """Return the command that trains and simulates a case."""
    if options.solver:
        return [word.replace("{case}", str(case)).replace("{output}", str(output)) for word in options.solver]
    program = _RUN_IN_PYTHON.format(package)
    return [options.solver_python, "-c", program, str(case), str(output), str(options.solver_threads)]


def run_loop(options: argparse.Namespace) -> int:
    """Run the rounds, print how far each run's generation is from the exact physics, and return the exit status."""
    study = hpcfit.load(options.case)
    package = study.rules.name.split()[0].lower()
    runs: list[Path] = []
    for number in range(options.rounds + 1):
        case = options.case if number == 0 else options.folder / f"case-{number}"
        run = options.folder / f"run-{number}"
        if not case.exists():
            hpcfit.export(study, case, around=runs, max_planes=options.max_planes)
        if not (run / "simulation/_SUCCESS").exists():
            shutil.rmtree(run, ignore_errors=True)  # what a stopped solver left
            run.mkdir(parents=True)
            if subprocess.run(solver_command(options, package, case, run), check=False).returncode != 0:
                print(f"error: the solver failed on {case}", file=sys.stderr)
                return 1
        runs.append(run)

        planes = None if number == 0 else case / "system/fpha_hyperplanes.parquet"
        own, *_ = hpcfit.report(study, output=run, planes=planes, around=run).at_points.to_pylist()
        figures = f"error {own['error_pct']:.4f} %, bias {own['bias_pct']:+.4f} %"
        print(f"Round {number}, {case}: {figures}; see {run / 'report.html'}", flush=True)
    return 0


def main() -> int:
    """Run the loop, and word a fault of the input."""
    try:
        return run_loop(parse_options())
    except hpcfit.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
