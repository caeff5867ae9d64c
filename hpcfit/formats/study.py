"""Opens a study of whichever kind a path names."""

from dataclasses import replace
from pathlib import Path

from hpcfit.formats.cobre.buses import check_bus_references
from hpcfit.formats.cobre.case import read_case
from hpcfit.formats.reading import Reading
from hpcfit.model.study import Study


def load_study(path: Path) -> Study:
    """Read what a fit uses. Raises InputError with every fault."""
    case = read_case(path, "fit")
    case.reading.raise_errors()
    return _finished(case.study, case.reading)


def inspect_study(path: Path) -> Study:
    """Read everything. The study may lack its faulty plants, and its `warnings` hold the errors too."""
    case = read_case(path, "check")
    check_bus_references(case.reading, case.hydros)
    return _finished(case.study, case.reading)


def default_output(study: Path) -> Path:
    return study / "output"


def _finished(study: Study, reading: Reading) -> Study:
    return replace(study, input_hashes=dict(sorted(reading.hashes.items())), warnings=reading.faults)
