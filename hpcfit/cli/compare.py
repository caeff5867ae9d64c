"""`hpcfit compare`."""

import argparse
from typing import NamedTuple

from hpcfit.api.comparing import compare
from hpcfit.cli import console
from hpcfit.cli.options import api_keywords
from hpcfit.cli.progress import progress_display
from hpcfit.cli.status import DONE
from hpcfit.parallel.team import Team
from hpcfit.reporting.wording import counted


class _PrintedColumn(NamedTuple):
    name: str
    heading: str
    format_spec: str


_COLUMNS = (
    _PrintedColumn("method", "Method", "s"),
    _PrintedColumn("points_error_pct", "Points: error %", ".2f"),
    _PrintedColumn("points_bias_pct", "bias %", "+.2f"),
    _PrintedColumn("points_error_mw", "error MW", ",.1f"),
    _PrintedColumn("points_bias_mw", "bias MW", "+,.1f"),
    _PrintedColumn("planes", "Upper", ".1f"),
    _PrintedColumn("lower_planes", "Lower", ".1f"),
    _PrintedColumn("rms_pct", "rms %", ".2f"),
    _PrintedColumn("bias_pct", "Bias %", "+.2f"),
    _PrintedColumn("worst_pct", "Largest %", ".2f"),
    _PrintedColumn("rms_spill_pct", "rms with spill %", ".2f"),
    _PrintedColumn("negative_pct", "Negative sets %", ".0f"),
)


def run(arguments: argparse.Namespace, team: Team) -> int:
    """Compare the methods, and print a row for each."""
    with progress_display(logs_ends=False) as progress:
        result = compare(arguments.study, team=team, progress=progress, **api_keywords(arguments))
    console.show_faults(result.warnings, arguments.lists_all)

    methods = result.table.to_pylist()
    set_count = methods[-1]["sets"]  # the first row may be that of the precomputed sets, which can be fewer
    columns = [column for column in _COLUMNS if column.name in result.table.column_names]
    if len(columns) == len(_COLUMNS):
        print("First, errors at the operating points, in percent of generation and in average MW")
    print(f"Planes in a set, and errors in percent of capacity: means over {counted(set_count, 'set')}")
    rows = [[column.heading for column in columns]]
    for method in methods:
        values = [(method[column.name], column.format_spec) for column in columns]
        rows.append(["" if value is None else format(value, format_spec) for value, format_spec in values])
    console.show_table(rows)
    console.show_files(result.files)
    return DONE
