"""Writing into the output folder: a run's files appear together and complete, or not at all."""

import json
import os
import shutil
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from hpcfit.formats import drafts
from hpcfit.formats.folder_lock import LOCK, confirm_held, exclusive, settle
from hpcfit.model.faults import RunError
from hpcfit.stopping import begin_job, is_job_dropped, postponing_signals

Writer = Callable[[Path], object]  # writes one file's content at the path that it is given
FORMAT_VERSION = 1
_WRITING_THREADS = 4  # so that the large files of a fit all begin at once


class Publication:
    """Files on their way into a folder, which is made if need be. Leaving the context removes whatever did not arrive.

    Each file is written under a temporary name, on a thread, while the caller goes on. With more than one file, the
    caller must hold the folder.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._tag = drafts.new_tag()
        self._writes: dict[str, Future[None]] = {}
        self._is_dropped = threading.Event()
        self._pool = ThreadPoolExecutor(_WRITING_THREADS, initializer=begin_job, initargs=(self._is_dropped,))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_dropped.set()
        with postponing_signals():
            self._pool.shutdown(cancel_futures=True)
            if os.path.lexists(self._folder / drafts.JOURNAL) and len(self._writes) > 1:
                return  # the old files could not be put back, and the next attempt goes by which drafts there are
            for name in self._writes:
                drafts.discard(drafts.draft_of(self._folder / name, self._tag))

    @property
    def files(self) -> tuple[Path, ...]:
        """The path of each file, in the order that they were begun."""
        return tuple(self._folder / name for name in self._writes)

    def start(self, files: Mapping[str, Writer]) -> None:
        """Begin to write these files, which are given by their names within the folder."""
        with postponing_signals():
            for name, write in files.items():
                self._writes[name] = self._pool.submit(self._write_draft, self._folder / name, write)

    def finish(self, last_name: str, write_last: Writer, outdated: Sequence[str] = ()) -> None:
        """Write one more file once the others are done, so that it may describe them, and put all in place.

        `outdated` names files of an earlier run, which go with the rest of it.

        Raises
        ------
        RunError
            If a file cannot be written. The folder is then as it was.
        """
        for write in self._writes.values():
            write.result()
        self.start({last_name: write_last})
        self._writes[last_name].result()
        confirm_held(self._folder)
        if len(self._writes) > 1 or outdated:
            drafts.replace_together(self._folder, self._tag, list(self._writes), outdated)
            return
        target = self._folder / last_name
        with drafts.writing(target):
            drafts.rename(drafts.draft_of(target, self._tag), target)

    def _write_draft(self, target: Path, write: Writer) -> None:
        with drafts.writing(target):
            _write_to_disk(drafts.draft_of(target, self._tag), write)


def publish(folder: Path, files: Mapping[str, Writer], outdated: Sequence[str] = ()) -> None:
    """Write these files as one `Publication`, of which the last may describe the others."""
    *names, last_name = files
    with Publication(folder) as publication:
        publication.start({name: files[name] for name in names})
        publication.finish(last_name, files[last_name], outdated)


def publish_folder(folder: Path, files: Mapping[str, Writer]) -> None:
    """Write the files into a draft folder, which then takes the place of a new or empty one.

    The system refuses that if the folder has come to hold anything, so nothing is ever overwritten.
    Raises `RunError` if a file cannot be written.
    """
    destination = folder.resolve()
    if _must_stay(destination):
        with exclusive(folder):
            _fill_in_place(folder, files)
        return
    draft = drafts.draft_of(destination, drafts.new_tag())
    try:
        for name, write in files.items():
            with drafts.writing(folder / name):
                _write_to_disk(draft / name, write)
        with drafts.writing(folder), postponing_signals():
            if destination.is_dir():
                shutil.copymode(destination, draft)
                destination.rmdir()  # Windows renames onto no folder, not even an empty one
            drafts.rename(draft, destination)
    finally:
        drafts.discard(draft)


def is_vacant(folder: Path) -> bool:
    """Tell whether there is nothing at this path, or only a folder that is empty but for the litter of a killed run."""
    try:
        settle(folder)
        return all(is_litter(path) for path in folder.iterdir())
    except FileNotFoundError:
        return not folder.is_symlink()
    except NotADirectoryError:
        return False
    except OSError as error:
        raise RunError(f"cannot write {folder}: {error.strerror}") from error


def is_litter(path: Path) -> bool:
    """Tell whether this is one of the hidden files that a run has only while it writes."""
    return drafts.is_draft(path) or path.name in (LOCK, drafts.JOURNAL)


def _must_stay(folder: Path) -> bool:
    """Tell whether this is a folder that cannot be replaced, or one in which the user's shell stands."""
    if not folder.is_dir():
        return False
    if folder == Path.cwd() or os.path.ismount(folder) or not os.access(folder.parent, os.W_OK):
        return True
    return any(is_litter(path) for path in folder.iterdir())


def _fill_in_place(folder: Path, files: Mapping[str, Writer]) -> None:
    """Write a draft of each file or folder at the top of an empty folder, and then put all in place."""
    tag = drafts.new_tag()
    top_names = list(dict.fromkeys(Path(name).parts[0] for name in files))
    try:
        for name, write in files.items():
            top_name, *inner_names = Path(name).parts
            with drafts.writing(folder / name):
                _write_to_disk(drafts.draft_of(folder / top_name, tag).joinpath(*inner_names), write)
        if not is_vacant(folder):
            raise RunError(f"cannot write {folder}: the folder is no longer empty")
        drafts.replace_together(folder, tag, top_names)
    finally:
        for name in top_names:
            drafts.discard(drafts.draft_of(folder / name, tag))


def _write_to_disk(path: Path, write: Writer) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write(path)
    drafts.flush_to_disk(path)


def parquet_batches(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Writer:
    """Make the writer of a Parquet file whose rows come in batches."""

    def write(path: Path) -> None:
        import pyarrow.parquet as pq

        # Zstandard, since Cobre cannot read Snappy. Dictionaries of numbers take time and save little. An export
        # tells from the statistics that a column has no nulls, which a fitted coefficient never has.
        text_columns = [field.name for field in schema if pa.types.is_string(field.type)]
        described_columns = [name for name in schema.names if not name.startswith("gamma_")]
        versioned_schema = schema.with_metadata({"hpcfit_format_version": str(FORMAT_VERSION)})
        with (
            path.open("wb") as file,
            pq.ParquetWriter(
                file,
                versioned_schema,
                compression="zstd",
                use_dictionary=text_columns,
                write_statistics=described_columns,
            ) as writer,
        ):
            for batch in batches:
                if is_job_dropped():
                    raise CancelledError
                writer.write_batch(batch)

    return write


def parquet(table: pa.Table) -> Writer:
    """Make the writer of a Parquet file that holds this table."""
    return parquet_batches(table.schema, table.combine_chunks().to_batches())


def json_file(content: Callable[[], Mapping[str, Any]]) -> Writer:
    """Make the writer of a JSON file.

    The content is asked for at the last moment, so it can tell how long the other files took.
    """

    def write(path: Path) -> None:
        document = {"format_version": FORMAT_VERSION, **content()}
        path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8", newline="\n")

    return write
