"""`hpcfit init`."""

import argparse
import shlex

from hpcfit.cli.status import DONE
from hpcfit.formats.example import write_example
from hpcfit.parallel.team import Team
from hpcfit.reporting.wording import counted


def run(arguments: argparse.Namespace, team: Team) -> int:
    """Write an example, and print the commands to try on it."""
    files = write_example(arguments.folder, arguments.river)
    study = arguments.folder / "river.toml" if arguments.river else arguments.folder
    print(f"Wrote an invented example to {arguments.folder} ({counted(len(files), 'file')}). Next:")
    for command in ("fit", "dispatch", "report"):
        print(f"  hpcfit {command} {shlex.quote(str(study))}")
    if arguments.river:
        print(f"  hpcfit dispatch {shlex.quote(str(arguments.folder / 'units.toml'))}")
    return DONE
