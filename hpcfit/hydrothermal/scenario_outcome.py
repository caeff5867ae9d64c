"""What one scenario gives, and the summary of many."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from hpcfit.model.faults import Fault, InputError, stage_list

Record = Mapping[str, Any]
_FIGURES = ("total_cost", "true_cost", "generation_error_pct")


class ScenarioOutcome(NamedTuple):
    """A finished scenario, in the form in which it is sent and stored.

    Attributes
    ----------
    record
        Plain JSON: the `scenario_id`, the stems of its `tables`, and either a `summary` with `warnings`, or the
        cause of its `failure`.
    tables
        The tables that the record names, in its order, each from `packed_table`.
    """

    record: Record
    tables: Sequence[bytes]


def packed_table(table: pa.Table) -> bytes:
    """Return a table as a compressed Arrow stream."""
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as stream:
        stream.write_table(table.combine_chunks())
    return bytes(sink.getvalue())


def unpacked_table(content: bytes) -> pa.Table:
    """Undo `packed_table`."""
    return pa.ipc.open_stream(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def summary_of(records: Sequence[Record], probabilities: Mapping[int, float], path: str) -> dict[str, Any]:
    """Return the means over the scenarios that have a schedule, by their probabilities, and each one's own figures.

    Raises
    ------
    InputError
        If none has a schedule. `path` is that of the study.
    """
    solved = [record for record in records if "summary" in record]
    failed = [record for record in records if "failure" in record]
    if not solved:
        raise InputError(*(Fault(path, each["failure"], f"scenario {each['scenario_id']}") for each in failed))
    summaries = [record["summary"] for record in solved]
    weights = [probabilities[record["scenario_id"]] for record in solved]

    rounds = []
    for number in range(min(len(summary["rounds"]) for summary in summaries)):
        rounds.append({"round": number, **_mean_figures([each["rounds"][number] for each in summaries], weights)})
    scenarios = []
    for record, weight in zip(solved, weights, strict=True):
        figures = {name: record["summary"][name] for name in (*_FIGURES, "best_round")}
        scenarios.append({"scenario_id": record["scenario_id"], "probability": weight, **figures})
    notes = list(dict.fromkeys(note for summary in summaries for note in summary["notes"]))
    if failed:
        names = stage_list([record["scenario_id"] for record in failed], "scenario")
        notes.insert(0, f"There is no schedule for {names}, so the means and the tables are of the others.")
    return {
        **_mean_figures(summaries, weights),
        "best_round": Counter(summary["best_round"] for summary in summaries).most_common(1)[0][0],
        "rounds": rounds,
        "lp": summaries[0]["lp"],
        "violations": _mean_violations(summaries, weights),
        "notes": notes,
        "scenarios": scenarios,
        "failed_scenarios": [{"scenario_id": each["scenario_id"], "cause": each["failure"]} for each in failed],
    }


def warnings_of(records: Sequence[Record]) -> list[Fault]:
    """Return a warning for each failure, and one for each kind of warning that the other scenarios have."""
    failures = []
    alike: dict[tuple[str, str], list[tuple[int, Fault]]] = {}
    for record in records:
        if "failure" in record:
            failures.append(Fault("", f"scenario {record['scenario_id']}: {record['failure']}", severity="warning"))
        for fields in record.get("warnings", ()):
            warning = Fault(**fields)
            kind = warning.cause.partition(":")[0]
            alike.setdefault((warning.plant, kind), []).append((record["scenario_id"], warning))

    grouped = []
    for (scenario_id, first), *others in alike.values():
        where = f"in scenario {scenario_id}" + (f", and likewise in {len(others):,} more" if others else "")
        grouped.append(replace(first, cause=f"{first.cause} ({where})"))
    return failures + grouped


def _mean(values: Sequence[float | None], weights: Sequence[float]) -> float | None:
    """Return the weighted mean, which is unknown if any value is."""
    terms = [value * weight for value, weight in zip(values, weights, strict=True) if value is not None]
    return math.fsum(terms) / math.fsum(weights) if len(terms) == len(values) else None


def _mean_figures(entries: Sequence[Record], weights: Sequence[float]) -> dict[str, float | None]:
    return {name: _mean([entry[name] for entry in entries], weights) for name in _FIGURES}


def _mean_violations(summaries: Sequence[Record], weights: Sequence[float]) -> list[dict[str, Any]]:
    by_limit = [{violation["limit"]: violation for violation in summary["violations"]} for summary in summaries]
    means = []
    for limit in dict.fromkeys(limit for violations in by_limit for limit in violations):
        entries = [violations.get(limit, {"count": 0, "cost": 0.0}) for violations in by_limit]
        count, cost = (_mean([entry[name] for entry in entries], weights) for name in ("count", "cost"))
        means.append({"limit": limit, "count": count, "cost": cost})
    return means
