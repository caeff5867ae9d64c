"""Opens a study of whichever kind a path names."""

from dataclasses import replace
from pathlib import Path

from hpcfit.formats.cobre.case import read_case
from hpcfit.model.study import Study


def load_study(path: Path) -> Study:
    case = read_case(path)
    case.reading.raise_errors()
    return replace(case.study, input_hashes=dict(sorted(case.reading.hashes.items())), warnings=case.reading.faults)


def default_output(study: Path) -> Path:
    return study / "output"
