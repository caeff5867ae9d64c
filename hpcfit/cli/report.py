"""`hpcfit report`."""

import argparse

from hpcfit.api.reporting import report
from hpcfit.cli import console
from hpcfit.cli.options import api_keywords
from hpcfit.cli.progress import progress_display
from hpcfit.cli.status import DONE
from hpcfit.model.faults import printable
from hpcfit.parallel.team import Team


def run(arguments: argparse.Namespace, team: Team) -> int:
    """Write the report, and print its verdicts."""
    with progress_display() as progress:
        result = report(arguments.study, team=team, progress=progress, **api_keywords(arguments))
    console.show_faults(result.warnings, arguments.lists_all)
    if len(result.at_points):
        print("At the operating points, in percent of generation and in average MW")
        rows = [["", "Error %", "Bias %", "Error MW", "Bias MW"]]
        for row in result.at_points.to_pylist():
            figures = (
                f"{row['error_pct']:.4f}",
                f"{row['bias_pct']:+.4f}",
                f"{row['error_mw']:,.1f}",
                f"{row['bias_mw']:+,.1f}",
            )
            rows.append([row["planes"], *figures])
        console.show_table(rows)
        print("Over the whole box")
    for verdict in result.verdicts:
        print(printable(verdict))
    console.show_files(result.files)
    return DONE
