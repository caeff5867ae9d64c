"""Fits a study on several rank counts, and compares the result tables byte for byte.

python jobs/rank_invariance.py STUDY --ranks 1 2 3 7 [options of hpcfit fit]
"""

import argparse
import hashlib
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path


def table_digests(folder: Path) -> dict[str, str]:
    """Return the hash of each table in the folder, by its name."""
    paths = sorted(folder.rglob("*.parquet"))
    return {str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def main() -> int:
    """Fit on each count of ranks, and return 0 only if all give the tables of the first."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("study")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3, 7])
    parser.add_argument("--launcher", default="mpirun", help='for example "srun --mpi=pmi2"')
    parser.add_argument("--scratch", help="a folder that rank 0 and this script both see")
    arguments, options = parser.parse_known_args()
    first_digests: dict[str, str] = {}
    status = 0
    environment = os.environ | {"HPCFIT_USE_ALL_RANKS": "1"}  # or rank 0 would fit a small study by itself
    for ranks in arguments.ranks:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as output:
            launcher = [*shlex.split(arguments.launcher), "-n", str(ranks)]
            command = [*launcher, sys.executable, "-m", "hpcfit", "fit", arguments.study, "-o", output, *options]
            finished = subprocess.run(command, capture_output=True, text=True, env=environment)
            digests = table_digests(Path(output))
            batch_counts = json.loads(Path(output, "run.json").read_bytes())["batches"] if digests else []
        if finished.returncode or not digests:
            print(f"{ranks} ranks: failed\n{finished.stderr}", file=sys.stderr)
            return finished.returncode or 1
        if not first_digests:
            first_digests = digests
        all_names = sorted(first_digests.keys() | digests.keys())
        differing = [name for name in all_names if first_digests.get(name) != digests.get(name)]
        if differing:
            print(f"{ranks:>5} ranks: DIFFERENT {differing}")
            status = 1
        else:
            print(f"{ranks:>5} ranks: {len(digests)} tables, same bytes, with work on {sum(map(bool, batch_counts))}")
    return status


if __name__ == "__main__":
    sys.exit(main())
