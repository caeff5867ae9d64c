"""One scenario of a solver's simulation or of a case's dispatch, as a piece that any rank can read.

These tables are written by programs and can be very large, so they bypass the reader of the tables that users type.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hpcfit.formats.operation.layout import UNKNOWN, StudyLayout, is_spill_in_range, positions_in
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.faults import Fault, InputError, stage_list
from hpcfit.model.operating_points import OperatingPoints

OF_ANOTHER_CASE = "the output of a run of this case"
_IDS = ("hydro_id", "stage_id", "block_id")
_NUMBERS = ("storage_initial_hm3", "storage_final_hm3", "turbined_m3s", "spillage_m3s", "generation_mw")
_INFLOW = "inflow_m3s"


class RunPiece(NamedTuple):
    """The hydro table of one scenario: a Parquet file, or some of its row groups. It covers the first stages."""

    path: Path
    probability: float
    stage_count: int
    row_groups: tuple[int, ...] | None = None


def read_piece(piece: RunPiece, layout: StudyLayout) -> OperatingPoints:
    """Return a piece's points. Raise `InputError` if it is damaged, is cut short or is of another case."""
    needs_inflow = any(flow.inflow_factors for flow in layout.tailrace_flows)
    table = _read(piece, [*_IDS, *_NUMBERS, *([_INFLOW] if needs_inflow else [])])
    plant_ids, stage_ids, block_ids = (table[name].fill_null(UNKNOWN).to_numpy().astype(np.int64) for name in _IDS)
    initial_hm3, final_hm3, turbined_m3s, spill_m3s, generation_mw = (table[name].to_numpy() for name in _NUMBERS)
    storage_hm3 = (initial_hm3 + final_hm3) / 2

    def refuse(is_faulty: Bools, column: str, cause: str, values: Floats | Ints) -> None:
        if is_faulty.any():
            row = int(is_faulty.argmax())
            place = f"{column} of plant {plant_ids[row]} in stage {stage_ids[row]}"
            raise InputError(Fault(str(piece.path), cause, place, found=f"{values[row]:g}", expected=OF_ANOTHER_CASE))

    plants, stages = positions_in(layout.plant_ids, plant_ids), positions_in(layout.stage_ids, stage_ids)
    refuse(plants == UNKNOWN, "hydro_id", "the case has no such plant", plant_ids)
    refuse(stages == UNKNOWN, "stage_id", "the case has no such stage", stage_ids)
    blocks = layout.blocks(stages, block_ids)
    refuse(blocks == UNKNOWN, "block_id", "the case has no such block", block_ids)
    refuse(~layout.is_storage_in_range(plants, storage_hm3), "storage", "the plant cannot hold this", storage_hm3)
    refuse(~layout.is_flow_in_range(plants, turbined_m3s), "turbined_m3s", "the plant cannot pass this", turbined_m3s)
    refuse(~is_spill_in_range(spill_m3s), "spillage_m3s", "out of range", spill_m3s)
    refuse(~np.isfinite(generation_mw), "generation_mw", "not a finite number", generation_mw)

    sets, shares = layout.sets(plants, stages), layout.block_shares[blocks]
    _check_whole(piece, layout, sets, shares)
    inflow_m3s = table[_INFLOW].to_numpy() if needs_inflow else np.zeros(len(sets))
    refuse(~np.isfinite(inflow_m3s), _INFLOW, "not a finite number", inflow_m3s)
    lateral_m3s = _lateral_m3s(layout, plants, blocks, turbined_m3s, spill_m3s, inflow_m3s)
    return OperatingPoints(sets, storage_hm3, turbined_m3s, lateral_m3s, piece.probability * shares, generation_mw)


def _read(piece: RunPiece, names: list[str]) -> pa.Table:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(piece.path) as file:
            missing = [name for name in names if name not in file.schema_arrow.names]
            if missing:
                raise InputError(Fault(str(piece.path), "a required column is missing", missing[0]))
            groups = range(file.num_row_groups) if piece.row_groups is None else piece.row_groups
            table = file.read_row_groups(list(groups), names, use_threads=False).select(names)
        return table.cast(pa.schema({name: pa.int64() if name in _IDS else pa.float64() for name in names}))
    except FileNotFoundError:
        raise InputError(Fault(str(piece.path), "the file is missing, so the run is cut short")) from None
    except (pa.ArrowException, OSError):
        raise InputError(Fault(str(piece.path), "the Parquet file is cut short or damaged")) from None


def _check_whole(piece: RunPiece, layout: StudyLayout, sets: Ints, shares: Floats) -> None:
    """Check that the rows cover each plant's stages just once."""
    shape = len(layout.plant_ids), len(layout.stage_ids)
    covered = np.bincount(sets, shares, shape[0] * shape[1]).reshape(shape)[:, : piece.stage_count]
    is_wrong = np.abs(covered - 1) > 1e-9
    if is_wrong.any():
        plant = int(is_wrong.any(axis=1).argmax())
        stages = stage_list(layout.stage_ids[: piece.stage_count][is_wrong[plant]].tolist())
        cause = f"its rows do not cover the blocks of {stages} once, so the run is cut short or is of another case"
        raise InputError(Fault(str(piece.path), cause, plant=layout.plant_labels[plant]))


def _lateral_m3s(
    layout: StudyLayout, plants: Ints, blocks: Ints, turbined_m3s: Floats, spill_m3s: Floats, inflow_m3s: Floats
) -> Floats:
    lateral_m3s = spill_m3s.copy()
    for plant, flow in enumerate(layout.tailrace_flows):
        if flow.is_own_outflow:
            continue
        by_block_m3s = np.zeros(len(layout.block_shares))
        for factors, values_m3s in (
            (flow.outflow_factors, turbined_m3s + spill_m3s),
            (flow.inflow_factors, inflow_m3s),
        ):
            for other_id, factor in sorted(factors.items()):
                of_other = layout.plant_ids[plants] == other_id
                by_block_m3s[blocks[of_other]] += factor * values_m3s[of_other]
        own = plants == plant
        lateral_m3s[own] = flow.own_factor * spill_m3s[own] + by_block_m3s[blocks[own]]
    return lateral_m3s
