"""Finished scenarios, which wait here until all are done. On disk they are the checkpoint of `--resume`.

Each is a ZIP file, `scenario_ID.zip`, whose members have their own checksums:

    scenario.json   `format_version`, the `fingerprint` of the run, and the `record` of the outcome
    STEM.arrows     one for each table that the record names, as an Arrow stream
"""

import io
import json
import logging
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pyarrow as pa

from hpcfit.formats.checkpoint import read_saved
from hpcfit.formats.output import Writer, parquet_batches, publish
from hpcfit.hydrothermal.scenario_outcome import Record, ScenarioOutcome, unpacked_table
from hpcfit.model.faults import RunError, stage_list

_VERSION = 1
_HEADER = "scenario.json"
_DAMAGE = (OSError, EOFError, KeyError, ValueError, TypeError, RuntimeError, zipfile.BadZipFile)
_log = logging.getLogger(__name__)


class ScenarioStore:
    """The finished scenarios of a run: in a folder, or in memory if there is none.

    `fingerprint` stands for all that decides a scenario's result, other than its id. `records` are by that id.
    """

    def __init__(self, folder: Path | None, fingerprint: str) -> None:
        self.records: dict[int, Record] = {}
        self._folder = folder
        self._fingerprint = fingerprint
        self._in_memory: dict[int, bytes] = {}

    def resume(self, scenario_ids: Sequence[int]) -> None:
        """Take up those of these scenarios that a like run has stored. The user is told of any that are passed over."""
        refused: dict[str, list[int]] = {}
        for scenario_id in scenario_ids:
            if self._folder is None or not os.path.lexists(self._folder / _file_name(scenario_id)):
                continue
            content = read_saved(self._folder / _file_name(scenario_id))
            try:
                cause = self._take_up(scenario_id, content)
            except _DAMAGE:
                cause = "is damaged"
            if cause:
                refused.setdefault(cause, []).append(scenario_id)
        for cause, ids in refused.items():
            _log.warning("The checkpoint of %s %s, and is not used", stage_list(ids, "scenario"), cause)
        _log.info("%d of %d scenarios are taken from the checkpoint", len(self.records), len(scenario_ids))

    def _take_up(self, scenario_id: int, content: bytes) -> str | None:
        """Take up one stored scenario, or say why not."""
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(archive.read(_HEADER))
            if header["format_version"] != _VERSION:
                return f"has format version {header['format_version']}, where this hpcfit reads {_VERSION}"
            record = header["record"]
            if header["fingerprint"] != self._fingerprint or record["scenario_id"] != scenario_id:
                return "is of another case, other planes or other options"
            for stem in record["tables"]:
                archive.read(_member_name(stem))  # which checks it
        self.records[scenario_id] = record
        return None

    def add(self, outcome: ScenarioOutcome) -> None:
        """Store a scenario, whole or not at all. Raise `RunError` if it cannot be written."""
        scenario_id = outcome.record["scenario_id"]
        header = {"format_version": _VERSION, "fingerprint": self._fingerprint, "record": outcome.record}
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
            for stem, table in zip(outcome.record["tables"], outcome.tables, strict=True):
                archive.writestr(zipfile.ZipInfo(_member_name(stem)), table)
        if self._folder is None:
            self._in_memory[scenario_id] = content.getvalue()
        else:
            publish(self._folder, {_file_name(scenario_id): lambda draft: draft.write_bytes(content.getvalue())})
        self.records[scenario_id] = outcome.record

    def table(self, scenario_id: int, stem: str) -> pa.Table:
        """Return one table of one scenario. Raise `RunError` if its file is no longer what was stored."""
        try:
            with self._open(scenario_id) as archive:
                if json.loads(archive.read(_HEADER))["fingerprint"] == self._fingerprint:
                    return unpacked_table(archive.read(_member_name(stem)))
        except _DAMAGE:
            pass
        raise RunError(f"{_file_name(scenario_id)} in {self._folder} has been changed or removed since it was written")

    def _open(self, scenario_id: int) -> zipfile.ZipFile:
        if self._folder is None:
            return zipfile.ZipFile(io.BytesIO(self._in_memory[scenario_id]))
        return zipfile.ZipFile(self._folder / _file_name(scenario_id))


class ScenarioTables(Mapping[str, pa.Table]):
    """The tables of all the scenarios that have a schedule, in order of id. Each is read when it is asked for."""

    def __init__(self, store: ScenarioStore) -> None:
        self._store = store
        self._scenario_ids = sorted(each for each, record in store.records.items() if record["tables"])
        self._stems: list[str] = store.records[self._scenario_ids[0]]["tables"]

    def __getitem__(self, stem: str) -> pa.Table:
        """Read a whole table."""
        if stem not in self._stems:
            raise KeyError(stem)
        return pa.concat_tables(self._parts(stem))

    def __contains__(self, stem: object) -> bool:
        """Tell whether there is such a table, without reading it."""
        return stem in self._stems

    def __iter__(self) -> Iterator[str]:
        """Go through the stems."""
        return iter(self._stems)

    def __len__(self) -> int:
        """Count the tables."""
        return len(self._stems)

    def writers(self) -> dict[str, Writer]:
        """Return the writer of each table's Parquet file, by its stem. A writer holds one scenario at a time."""
        return {stem: self._writer(stem) for stem in self._stems}

    def _writer(self, stem: str) -> Writer:
        schema = next(self._parts(stem)).schema
        return parquet_batches(schema, (batch for part in self._parts(stem) for batch in part.to_batches()))

    def _parts(self, stem: str) -> Iterator[pa.Table]:
        return (self._store.table(scenario_id, stem) for scenario_id in self._scenario_ids)


def _file_name(scenario_id: int) -> str:
    return f"scenario_{scenario_id}.zip"


def _member_name(stem: str) -> str:
    return f"{stem}.arrows"
