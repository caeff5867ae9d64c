"""`hpcfit init`."""

import argparse
import shlex

from hpcfit.cli import console
from hpcfit.formats.example import write_example
from hpcfit.parallel.team import Team


def run(arguments: argparse.Namespace, team: Team) -> int:
    files = write_example(arguments.folder)
    print(f"Wrote an invented example to {arguments.folder} ({console.counted(len(files), 'file')}). Next:")
    print(f"  hpcfit {shlex.quote(str(arguments.folder))}")
    return 0
