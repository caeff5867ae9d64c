"""From parsed arguments to the API's keywords, which have the same names."""

import argparse
from typing import Any

from hpcfit.formats.results import settle_results
from hpcfit.formats.study_format import format_of_path

_NOT_KEYWORDS = ("command", "study", "lists_all")


def api_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for the command's function. Unlike the function, a command always has an output folder.

    Whatever a killed run has left in part there is put back first.
    """
    keywords = {name: value for name, value in vars(arguments).items() if name not in _NOT_KEYWORDS}
    if arguments.output is None:
        keywords["output"] = format_of_path(arguments.study).default_output(arguments.study)
    settle_results(keywords["output"])
    return keywords
