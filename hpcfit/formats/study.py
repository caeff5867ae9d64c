"""Opens a study of whichever kind a path names."""

from dataclasses import replace
from pathlib import Path

from hpcfit.formats.cobre.case import read_case
from hpcfit.formats.reading import Reading
from hpcfit.model.study import Study
from hpcfit.model.system import System


def is_river(path: Path) -> bool:
    return path.suffix.casefold() == ".toml" and not path.is_dir()


def load_study(path: Path) -> Study:
    """Read what a fit uses. Raises InputError with every fault."""
    if is_river(path):
        from hpcfit.formats.river.model_file import read_river

        found = read_river(path)
        found.fields.reading.raise_errors()
        return _finished(found.study, found.fields.reading)
    case = read_case(path, "fit")
    case.reading.raise_errors()
    return _finished(case.study, case.reading)


def inspect_study(path: Path) -> Study:
    """Read everything. The study may lack its faulty plants, and its `warnings` hold the errors too."""
    if is_river(path):
        from hpcfit.formats.river.model_file import read_river

        found = read_river(path)
        return _finished(found.study, found.fields.reading)
    from hpcfit.formats.cobre.network import BUSES
    from hpcfit.formats.cobre.system import read_system

    case = read_case(path, "check")
    if case.reading.exists(BUSES):
        read_system(case)
    else:
        case.reading.warn(BUSES, "", "the file is missing, so the case can be fitted but not dispatched")
    return _finished(case.study, case.reading)


def load_dispatch(path: Path) -> tuple[Study, System]:
    """Read what a dispatch uses. Raises InputError with every fault."""
    from hpcfit.formats.cobre.system import read_system

    case = read_case(path, "dispatch")
    system = read_system(case)
    case.reading.raise_errors()
    return _finished(case.study, case.reading), system


def default_output(study: Path) -> Path:
    return (study.parent if is_river(study) else study) / "output"


def _finished(study: Study, reading: Reading) -> Study:
    return replace(study, input_hashes=dict(sorted(reading.hashes.items())), warnings=reading.faults)
