"""`hpcfit init`."""

import argparse
import shlex

from hpcfit.cli import console
from hpcfit.formats.example import write_example
from hpcfit.parallel.team import Team


def run(arguments: argparse.Namespace, team: Team) -> int:
    files = write_example(arguments.folder, arguments.river)
    study = shlex.quote(
        str(next((arguments.folder / name for name in files if name.endswith(".toml")), arguments.folder))
    )
    print(f"Wrote an invented example to {arguments.folder} ({console.counted(len(files), 'file')}). Next:")
    for command in ("fit", "dispatch", "report"):
        print(f"  hpcfit {command} {study}")
    return 0
