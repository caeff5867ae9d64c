"""Copies the invented example out of the package."""

import functools
import posixpath
import shutil
from pathlib import Path

from hpcfit.formats.cobre.table_columns import solver_type
from hpcfit.formats.folder_lock import SHORT_WRITE_S, exclusive
from hpcfit.formats.output import Writer, parquet, publish
from hpcfit.model.faults import Fault, InputError

_EXAMPLES = Path(__file__).parent / "examples"


def write_example(folder: Path, river: bool = False, is_one_of_several: bool = False) -> list[str]:
    """Write the example case, or the example river model, and return the names of its files. Overwrites nothing.

    One of several copies that a launcher has started is content if another has written the example.
    """
    source = _EXAMPLES / ("river" if river else "cascade")
    files: dict[str, Writer] = {}
    for path in sorted(path for path in source.rglob("*") if path.is_file()):
        name = path.relative_to(source)
        if path.suffix == ".csv" and not river:  # kept as text for review, but Cobre reads only Parquet
            files[name.with_suffix(".parquet").as_posix()] = _as_parquet(path)
        else:
            files[name.as_posix()] = functools.partial(shutil.copyfile, path)
    subfolders = {posixpath.dirname(name) for name in files}
    with exclusive(folder, *subfolders, patience_s=SHORT_WRITE_S):
        present = [name for name in files if (folder / name).exists()]
        if not present:
            publish(folder, files)
        elif not (is_one_of_several and len(present) == len(files)):
            cause = f"{present[0]} is there already, and init overwrites nothing"
            raise InputError(Fault(str(folder), cause, expected="a new or empty folder"))
    return list(files)


def _as_parquet(path: Path) -> Writer:
    import pyarrow.csv

    header = path.read_text(encoding="utf-8").splitlines()[0]
    types = {name: solver_type(name) for name in header.split(",")}
    return parquet(pyarrow.csv.read_csv(path, convert_options=pyarrow.csv.ConvertOptions(column_types=types)))
