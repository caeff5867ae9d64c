"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import hpcfit
from hpcfit.methods import METHODS

_EPILOG = """\
`hpcfit STUDY` is short for `hpcfit fit STUDY`. Put `mpirun -n N` in front to use N ranks.
Exit status: 0 done, 2 bad input or usage, 1 any other failure."""


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """Parse the words after the program's name. Bad usage prints a message and raises `SystemExit`."""
    parser = argparse.ArgumentParser(
        prog="hpcfit",
        description="Fits planes to hydropower production functions.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpcfit {hpcfit.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    _define_fit(command("fit", "fit planes for every plant and stage"))
    _define_check(command("check", "list every fault of a study"))
    _define_report(command("report", "write an HTML page that shows how good the planes are"))
    _define_compare(command("compare", "set every method's plane count and errors side by side"))
    _define_dispatch(command("dispatch", "solve the schedule, then replay it through the exact physics"))
    _define_export(command("export", "write a case that its solver runs with the planes, or a sheet of the planes"))
    _define_import(command("import", "turn a RiverWare model into a river model"))
    _define_simulate(command("simulate", "run a river model's exact physics on its given outflows"))
    _define_init(command("init", "write an invented example to start from"))

    if words and words[0] not in (*commands.choices, "-h", "--help", "--version"):
        words = ["fit", *words]
    return parser.parse_args(words)


def _define_fit(parser: argparse.ArgumentParser) -> None:
    _add_run_options(parser)
    _add_around(parser, "fit")
    parser.add_argument("--resume", action="store_true", help="redo only the fits that the checkpoint lacks")
    parser.add_argument(
        "--checkpoint-every",
        type=float,
        metavar="SECONDS",
        dest="checkpoint_every_s",
        help="how often to save finished fits (default: 60; 0 writes no checkpoint)",
    )


def _define_check(parser: argparse.ArgumentParser) -> None:
    _add_study(parser)
    parser.add_argument("--json", action="store_true", help="print the faults as JSON")


def _define_report(parser: argparse.ArgumentParser) -> None:
    _add_run_options(parser)
    _add_around(parser, "judge the planes")
    parser.add_argument("--planes", type=Path, metavar="FILE", help="judge these planes (default: the last fit)")
    parser.add_argument("--against", type=Path, metavar="FILE", help="set these planes beside them")


def _define_compare(parser: argparse.ArgumentParser) -> None:
    _add_run_options(parser, chooses_method=False)
    _add_around(parser, "judge each method")
    parser.add_argument("--plants", nargs="+", default=[], metavar="PLANT", help="names or ids (default: all)")


def _define_dispatch(parser: argparse.ArgumentParser) -> None:
    _add_run_options(parser)
    parser.add_argument("--planes", type=Path, metavar="FILE", help="use these planes (default: fit them now)")
    parser.add_argument(
        "--refit",
        type=int,
        metavar="N",
        help="the most rounds of fitting again around the schedule "
        "(default: 0 for a case; for a river, until it agrees with its replay)",
    )
    parser.add_argument("--stages", type=int, metavar="N", help="dispatch only the first N stages of a case")
    parser.add_argument("--lookahead", type=int, metavar="N", help="solve a case N stages at a time (default: one LP)")
    parser.add_argument(
        "--scenarios",
        metavar="WHICH",
        help="dispatch a case once for each scenario: history, FIRST:LAST (the years they start in), or external",
    )
    parser.add_argument("--resume", action="store_true", help="solve only the scenarios that the checkpoint lacks")
    parser.add_argument("--write-lp", type=Path, metavar="FILE", help="save the LP, as .lp or .mps")


def _define_export(parser: argparse.ArgumentParser) -> None:
    _add_run_options(parser, output_help="where the last fit lies")
    _add_around(parser, "fit now")
    parser.add_argument(
        "destination", type=Path, metavar="DESTINATION", help="a new or empty folder, FILE.csv or FILE.xlsx"
    )
    parser.add_argument(
        "--planes", type=Path, metavar="FILE", help="export these planes (default: the last fit, else fit them now)"
    )


def _define_import(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a RiverWare model file, .mdl or .mdl.gz")
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder, for river.toml and its tables")
    parser.add_argument("--all", action="store_true", dest="lists_all", help="list everything, not only the first few")


def _define_simulate(parser: argparse.ArgumentParser) -> None:
    _add_study(parser, "a river model's TOML file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="where to write (default: output/ beside the TOML file)"
    )


def _define_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--river", action="store_true", help="a river model, in place of a Cobre case")


def _add_study(
    parser: argparse.ArgumentParser, study_help: str = "a Cobre case folder, or a river model's TOML file"
) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help=study_help)
    parser.add_argument(
        "--allow-unknown", action="store_true", help="go on past keys and columns that hpcfit does not know"
    )
    parser.add_argument(
        "--all", action="store_true", dest="lists_all", help="list every fault, not one entry for each cause"
    )


def _add_around(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--around",
        type=Path,
        action="append",
        metavar="SOURCE",
        help=f"{purpose} where the plants ran: a solver's output, a dispatch or a table of measurements (repeatable)",
    )


def _add_run_options(
    parser: argparse.ArgumentParser, *, chooses_method: bool = True, output_help: str = "where to write"
) -> None:
    """Add what every command that may fit planes takes. Each option is stored under the name of its keyword."""
    _add_study(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help=f"{output_help} (default: output/ in the case, or beside the TOML file)",
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a TOML profile; options beat it, and it beats the study"
    )
    if chooses_method:
        parser.add_argument("--method", choices=METHODS, help="how to make planes (default: the study's own)")
        parser.add_argument(
            "--tolerance", type=float, metavar="PCT", dest="tolerance_pct", help="the fewest planes with this rms error"
        )
    parser.add_argument("--max-planes", type=int, metavar="N", help="the most planes in a set (default for optimal: 4)")
    parser.add_argument("--grid", type=int, nargs=2, metavar=("NV", "NQ"), help="fitting points in storage and in flow")
    parser.add_argument(
        "--threads", type=int, metavar="N", help="threads on each rank (default: its share of the cores)"
    )
