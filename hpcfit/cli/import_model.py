"""`hpcfit import`."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Sequence

from hpcfit.api.importing import ImportResult, import_model
from hpcfit.cli import console
from hpcfit.cli.status import DONE
from hpcfit.formats.riverware.notes import describe_difference
from hpcfit.formats.riverware.river_files import NOTES_FILE
from hpcfit.model.faults import as_typed, printable
from hpcfit.parallel.team import Team
from hpcfit.reporting.wording import counted

_MOST_NAMES = 12
_MOST_WARNINGS = 20


def run(arguments: argparse.Namespace, team: Team) -> int:
    """Import a RiverWare model, and print what came over, what did not, and how well the results agree."""
    result = import_model(arguments.model, arguments.folder)
    notes = arguments.folder / NOTES_FILE
    shown = result.warnings if arguments.lists_all else result.warnings[-_MOST_WARNINGS:]
    console.show_faults(shown, lists_all=True)

    counts = Counter(result.objects.values())
    by_kind = ", ".join(f"{kind} {count:,}" for kind, count in counts.items())
    print(f"Imported {counted(len(result.objects), 'object')}: {by_kind}")
    _show_left_out(result, arguments.lists_all)
    _show_agreement(result)
    if len(shown) < len(result.warnings):
        print(f"The notes have {counted(len(result.warnings) - len(shown), 'more warning')}.")
    console.show_files(
        [f"{result.path}, with {counted(len(result.files) - 2, 'CSV file')}", f"{notes}: all that was left out"]
    )
    model = printable(as_typed(result.path))
    print(
        f"Next: `hpcfit simulate {model}`, or free some outflows and add goals, as the file explains, and dispatch it."
    )
    return DONE


def _show_left_out(result: ImportResult, lists_all: bool) -> None:
    """Print the objects by kind, then the methods and the rule sets. Slots and links are only in the notes."""
    objects_by_kind = defaultdict(list)
    for omission in result.left_out:
        if omission.kind == "object":
            objects_by_kind[omission.what].append(omission.name)
    methods = [omission.what for omission in result.left_out if omission.kind == "method"]
    rule_sets = [f"{omission.name} ({omission.what})" for omission in result.left_out if omission.kind == "rule set"]

    groups = {**objects_by_kind, "Methods": list(dict.fromkeys(methods)), "Rule sets": rule_sets}
    rows = [[heading, _listed(names, lists_all)] for heading, names in groups.items() if names]
    if rows:
        print("Left out")
        console.show_table(rows, left_columns=2)


def _listed(names: Sequence[str], lists_all: bool) -> str:
    if lists_all or len(names) <= _MOST_NAMES:
        return "; ".join(names)
    return f"{'; '.join(names[:_MOST_NAMES])}; and {len(names) - _MOST_NAMES:,} more"


def _show_agreement(result: ImportResult) -> None:
    """For each kind of slot, print the object that is furthest from its stored results."""
    worst_by_slot = {row["slot"]: row for row in result.differences.sort_by("difference").to_pylist()}
    if not worst_by_slot:
        print("The file holds too few results to compare a simulation with RiverWare's.")
        return
    print("Largest differences between a simulation and RiverWare's stored results")
    console.show_table([[describe_difference(worst_by_slot[slot])] for slot in sorted(worst_by_slot)])
