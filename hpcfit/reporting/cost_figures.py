"""What the report's views of a cost dispatch share: means over each stage, and the figures of the summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats, Ints


class StageMeans:
    """A table with a row for each entity, stage and block, seen as means over each stage."""

    def __init__(self, table: pa.Table, id_column: str, stage_ids: Ints) -> None:
        _, first_rows, entity_of_row = np.unique(table[id_column], return_index=True, return_inverse=True)
        self.names: list[str] = table["name"].take(first_rows).to_pylist()
        self._table = table
        self._cell_of_row = (entity_of_row, np.searchsorted(stage_ids, table["stage_id"]))
        self._shape = (len(first_rows), len(stage_ids))

    def has(self, column: str) -> bool:
        """Tell whether the table has this column."""
        return column in self._table.column_names

    def of(self, column: str) -> Floats:
        """Return the column's means, with a row for each entity and a column for each stage."""
        hours = self._table["hours"].to_numpy()
        return self._stage_sums(self._table[column].to_numpy() * hours) / self._stage_sums(hours)

    def _stage_sums(self, values: Floats) -> Floats:
        sums = np.zeros(self._shape)
        np.add.at(sums, self._cell_of_row, values)
        return sums


def cost_figures(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the costs and the error, by their captions."""
    figures = {"total cost": f"{summary['total_cost']:,.0f}"}
    if summary.get("true_cost") is not None:  # a stored summary may have none
        figures["true cost"] = f"{summary['true_cost']:,.0f}"
    figures["generation error"] = f"{summary['generation_error_pct']:.2f} %"
    return figures


def violation_tables(summary: Mapping[str, Any]) -> dict[str, list[list[str]]]:
    """Return the table of violated limits by its caption, if there are any."""
    if not summary["violations"]:
        return {}
    rows = [["Limit", "Times", "Cost"]]
    for violation in summary["violations"]:
        rows.append([violation["limit"], f"{round(violation['count'], 1):,}", f"{violation['cost']:,.0f}"])
    return {"Soft limits that were violated": rows}
