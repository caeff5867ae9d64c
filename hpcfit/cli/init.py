"""`hpcfit init`."""

import argparse

from hpcfit.cli.status import DONE
from hpcfit.formats.example import write_example
from hpcfit.model.faults import as_typed
from hpcfit.parallel.launcher import detect_launch
from hpcfit.parallel.team import Team
from hpcfit.reporting.wording import counted


def run(arguments: argparse.Namespace, team: Team) -> int:
    """Write an example, and print the commands to try on it."""
    files = write_example(arguments.folder, arguments.river, is_one_of_several=detect_launch().size != 1)
    study = arguments.folder / "river.toml" if arguments.river else arguments.folder
    print(f"Wrote an invented example to {arguments.folder} ({counted(len(files), 'file')}). Next:")
    for command in ("fit", "dispatch", "report"):
        print(f"  hpcfit {command} {as_typed(study)}")
    if arguments.river:
        print(f"  hpcfit dispatch {as_typed(arguments.folder / 'units.toml')}")
    return DONE
