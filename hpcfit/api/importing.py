"""Import: from a RiverWare model file to a river model."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from hpcfit.api.arguments import PathName, as_path
from hpcfit.api.simulating import SimulateResult, simulate
from hpcfit.api.studies import check
from hpcfit.formats.context import UnreadableError
from hpcfit.formats.output import Writer, is_vacant, publish_folder
from hpcfit.formats.riverware.agreement import differences_from_stored
from hpcfit.formats.riverware.conversion import convert_workspace
from hpcfit.formats.riverware.draft import Omission
from hpcfit.formats.riverware.mdl import read_workspace
from hpcfit.formats.riverware.notes import import_notes, warning_causes
from hpcfit.formats.riverware.river_files import MODEL_FILE, NOTES_FILE, river_files
from hpcfit.model.faults import Fault, InputError


@dataclass(frozen=True, kw_only=True)
class ImportResult:
    """What `import_model` returns.

    Attributes
    ----------
    path : Path
        The TOML file of the river model.
    objects : mapping of str to str
        The kind of each object of the river model, by its name, upstream first.
    left_out : tuple of Omission
        Every object, method, slot, link and rule set that was not carried over as it is.
    differences : pyarrow.Table
        For each `object` and `slot` whose results the file stores, the largest `difference` of a simulation from
        them, with its `step` and `unit`, and whether it `is_notable`. It has no rows if an outflow is lacking.
    warnings : tuple of Fault
        The omissions that change the water or the power, and each notable difference.
    files : tuple of Path
        The files that were written.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.import_model("basin.mdl", "basin")
    >>> result.objects["Upper Lake"]
    'reservoir'
    >>> any(result.differences["is_notable"].to_pylist())
    False
    """

    path: Path
    objects: Mapping[str, str]
    left_out: tuple[Omission, ...]
    differences: pa.Table
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]


def import_model(model: PathName, folder: PathName) -> ImportResult:
    """Turn a RiverWare model into a river model.

    The file is read as data, and nothing in it is run. Each reservoir takes its stored outflow as a given series, and
    rules are not translated. The river model is checked, and simulated against the stored results, before it is
    written.

    Parameters
    ----------
    model : str or path-like
        The RiverWare model file, which may be gzipped.
    folder : str or path-like
        A new or empty folder. It gets `river.toml`, its tables and series, and `import_notes.md`, all or none.

    Returns
    -------
    ImportResult
        The `path` of the river model, what was `left_out`, and the `differences` from RiverWare's results.

    Raises
    ------
    InputError
        If the file is no RiverWare model, is damaged or too large, or lacks what a river model needs, or if the folder
        holds anything.
    RunError
        If the files cannot be written.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.import_model("basin.mdl", "basin")
    >>> result.path.as_posix()
    'basin/river.toml'
    >>> list(result.objects)
    ['Headwater', 'Upper Lake', 'Gorge', 'Pond']
    """
    source = as_path(model, "model")
    destination = as_path(folder, "folder")
    if not is_vacant(destination):
        obstacle = "the folder is not empty" if destination.is_dir() else "this is not a folder"
        cause = f"{obstacle}, and import overwrites nothing"
        raise InputError(Fault(str(destination), cause, expected="a new or empty folder"))

    try:
        converted = convert_workspace(read_workspace(source))
        texts = river_files(converted, source.name)
        model_warnings, simulation = _try_out(texts, source)
        if simulation is None:
            differences = differences_from_stored(converted, None, {})
        else:
            differences = differences_from_stored(converted, simulation.table, simulation.study.units)
    except UnreadableError as error:
        raise InputError(Fault(str(source), str(error), place=error.place)) from error
    texts[NOTES_FILE] = import_notes(converted, source.name, differences, model_warnings)
    publish_folder(destination, _writers(texts))

    causes = warning_causes(converted.omissions, differences)
    return ImportResult(
        path=destination / MODEL_FILE,
        objects={draft.name: draft.kind for draft in converted.drafts},
        left_out=tuple(converted.omissions),
        differences=differences,
        warnings=tuple(Fault("", cause, severity="warning") for cause in causes),
        files=tuple(destination / name for name in texts),
    )


def _try_out(texts: Mapping[str, str], source: Path) -> tuple[tuple[Fault, ...], SimulateResult | None]:
    """Check the river model in a scratch folder, and simulate it if it has every outflow. Return its warnings too."""
    with tempfile.TemporaryDirectory(prefix="hpcfit-") as scratch:
        path = Path(scratch) / "model" / MODEL_FILE
        publish_folder(path.parent, _writers(texts))
        faults = check(path)
        errors = [fault for fault in faults if fault.severity == "error"]
        if errors:
            raise InputError(*(_as_fault_of(source, error) for error in errors))
        try:
            simulation = simulate(path)
        except InputError:  # an outflow is lacking, which the omissions say
            return faults, None
    return tuple(dict.fromkeys((*faults, *simulation.warnings))), simulation


def _as_fault_of(source: Path, fault: Fault) -> Fault:
    """Word a fault of the river model, which is never written, as one of the file that it came from."""
    part = "" if fault.file == MODEL_FILE else fault.file.removesuffix(".csv")
    place = ", ".join(text for text in (part, fault.place) if text)
    return replace(fault, file=str(source), place=place, cause=f"cannot be imported: {fault.cause}")


def _writers(texts: Mapping[str, str]) -> dict[str, Writer]:
    def writer(text: str) -> Writer:
        return lambda path: path.write_text(text, encoding="utf-8", newline="\n")

    return {name: writer(text) for name, text in texts.items()}
