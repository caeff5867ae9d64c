"""What a dispatched schedule would really generate.

The LP's storages and flows are kept, and each plant's generation is worked out again from them. A plant with geometry
and a tailrace takes the exact production function at the period's mean storage, and a `linearized_head` plant takes
that model. Any other keeps the LP's value. The error of the schedule is

    100 · Σ hours · |promised − exact| / Σ hours · exact
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.tables import table_column
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats, Records
from hpcfit.physics.energy import energy_scalars
from hpcfit.physics.states import exact_state


@dataclass(frozen=True, kw_only=True, eq=False)
class HydroReplay:
    """The operating points of a schedule and the generation at them, by plant and block."""

    mean_storage_hm3: Floats
    turbined_m3s: Floats
    lateral_m3s: Floats  # the spill, unless the tailrace feels other flows
    promised_mw: Floats  # by the LP
    exact_mw: Floats
    uncapped_mw: Floats  # the exact generation, had the plant no capacity limit
    models: Records  # how each exact generation was found
    error_pct: float


def replay(hydros: HydroLp, solution: Solution, stage_count: int) -> HydroReplay:
    """Run the solution's storages and flows through each plant's physics. The error is that of the first stages."""
    study = hydros.study
    calendar = hydros.calendar
    storage_hm3 = (solution[hydros.water.start_storage] + solution[hydros.water.end_storage]) / 2
    turbined_m3s = solution[hydros.turbines.turbined]
    lateral_m3s = solution[hydros.lateral.columns]
    promised_mw = solution[hydros.turbines.generation]

    exact_mw = promised_mw.copy()
    uncapped_mw = promised_mw.copy()
    models = np.full(promised_mw.shape, "as_dispatched", dtype=object)
    for position, plant in enumerate(study.plants):
        if not plant.has_known_head:
            continue
        level_m = calendar.by_block(study.downstream_level_m(plant))
        state = exact_state(plant, storage_hm3[position], turbined_m3s[position], lateral_m3s[position], level_m)
        is_outage = np.array([production.is_outage for production in study.productions[plant.id]])
        runs = calendar.by_block(~is_outage)
        exact_mw[position, runs] = state.power_mw[runs]
        uncapped_mw[position, runs] = state.uncapped_power_mw[runs]
        models[position, runs] = "exact"

    head_factors = _linearized_head_factors(hydros, storage_hm3)
    is_linearized = np.isfinite(head_factors)
    exact_mw[is_linearized] = promised_mw[is_linearized] * head_factors[is_linearized]
    models[is_linearized] = "linearized_head"

    return HydroReplay(
        mean_storage_hm3=storage_hm3,
        turbined_m3s=turbined_m3s,
        lateral_m3s=lateral_m3s,
        promised_mw=promised_mw,
        exact_mw=exact_mw,
        uncapped_mw=uncapped_mw,
        models=models,
        error_pct=_error_pct(promised_mw, exact_mw, calendar.block_hours * (calendar.stage_of_block < stage_count)),
    )


def with_replay_columns(hydro_table: pa.Table, replayed: HydroReplay, is_outside_box: Bools) -> pa.Table:
    """Add what the replay found to the hydro plants' result table, with the exact generation beside the LP's."""
    after_generation = hydro_table.column_names.index("generation_mw") + 1
    table = hydro_table.add_column(after_generation, "exact_generation_mw", table_column(replayed.exact_mw))
    table = table.append_column("replay_model", table_column(replayed.models.astype(str)))
    return table.append_column("outside_box", table_column(is_outside_box))


def _linearized_head_factors(hydros: HydroLp, storage_hm3: Floats) -> Floats:
    """Return k_0 + k_V · storage by plant and block, or NaN where the plant has another model or no geometry."""
    study = hydros.study
    calendar = hydros.calendar
    factors = np.full(storage_hm3.shape, np.nan)
    uses_model = np.zeros((len(study.plants), len(study.stages)), dtype=bool)
    for position, plant in enumerate(study.plants):
        uses_model[position] = [production.model == "linearized_head" for production in study.productions[plant.id]]
    if not uses_model.any():
        return factors

    scalars = energy_scalars(study)
    for position, plant in enumerate(study.plants):
        k_0 = calendar.by_block(scalars[plant.id].k_0)
        k_v_per_hm3 = calendar.by_block(scalars[plant.id].k_v_per_hm3)
        factors[position] = k_0 + k_v_per_hm3 * storage_hm3[position]
    return np.where(calendar.by_block(uses_model), factors, np.nan)


def _error_pct(promised_mw: Floats, exact_mw: Floats, block_hours: Floats) -> float:
    delivered_mwh = float(np.sum(block_hours * exact_mw))
    missed_mwh = float(np.sum(block_hours * np.abs(promised_mw - exact_mw)))
    if delivered_mwh > 0:
        return 100 * missed_mwh / delivered_mwh
    return 100.0 if missed_mwh > 0 else 0.0
