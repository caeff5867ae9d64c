"""The columns that Cobre and Novomodelo take in each table of a case."""

from typing import NamedTuple

import pyarrow as pa

from hpcfit.formats.cobre.inflows import INFLOWS
from hpcfit.formats.cobre.penalties import HydroPenaltiesSpec
from hpcfit.formats.cobre.plant_tables import GEOMETRY, HISTORY, TAILRACES
from hpcfit.formats.cobre.productivity_overrides import INTEGRATED_COLUMN, PRODUCTIVITY
from hpcfit.formats.tables import Column
from hpcfit.model.rules import SolverRules

_UNSIGNED_COLUMNS = ("opening_index", "entity_index")


class TableLayout(NamedTuple):
    """A table's column names, by what a solver does when one is absent or empty."""

    required: tuple[str, ...]  # needed, with a value in every row
    optional: tuple[str, ...] = ()  # may be absent or empty
    nullable: tuple[str, ...] = ()  # needed, but may be empty; a user may leave it out
    zero_if_empty: tuple[str, ...] = ()  # needed, with a value in every row; a user may leave it out

    @property
    def needed(self) -> tuple[str, ...]:
        """The columns without which a solver refuses the table."""
        return (*self.required, *self.nullable, *self.zero_if_empty)

    @property
    def names(self) -> tuple[str, ...]:
        """Every column, in the order in which it is written."""
        return (*self.needed, *self.optional)

    def column(self, name: str) -> Column:
        """Describe one of the columns to the table reader."""
        is_optional = name not in self.required
        if pa.types.is_integer(solver_type(name)):
            return Column(name, "id", optional=is_optional)
        if pa.types.is_date(solver_type(name)):
            return Column(name, "date", optional=is_optional)
        return Column(name, optional=is_optional)


def solver_type(name: str) -> pa.DataType:
    """Return the one type in which the solvers accept a column of this name."""
    if name in _UNSIGNED_COLUMNS:
        return pa.uint32()
    last_word = name.rpartition("_")[2]
    if last_word in ("id", "index", "lag"):
        return pa.int32()
    if last_word == "date":
        return pa.date32()
    return pa.float64()


def _min_and_max(*quantities: str) -> tuple[str, ...]:
    names = []
    for quantity in quantities:
        names += [f"min_{quantity}", f"max_{quantity}"]
    return tuple(names)


def _override_layout(id_name: str, *values: str) -> TableLayout:
    """Lay out a table whose rows replace any of an entity's values in one stage."""
    return TableLayout((id_name, "stage_id"), optional=values)


def _scenario_layout(id_name: str, value: str) -> TableLayout:
    return TableLayout(("stage_id", "scenario_id", id_name, value))


def table_layouts(rules: SolverRules, has_dated_windows: bool) -> dict[str, TableLayout]:
    """Lay out every table but that of the planes, by its name without a suffix.

    With `has_dated_windows`, a row of the inflow history has a start and an end. Cobre 0.9 gives it one date.
    """
    productivity_columns: tuple[str, ...] = (
        "equivalent_productivity_mw_per_m3s",
        "reference_outflow_m3s",
        "specific_productivity_mw_per_m3s_per_m",
    )
    optional_productivity_columns: tuple[str, ...] = ("reference_volume_hm3",)
    if rules.has_integrated_productivity_column:
        productivity_columns += (INTEGRATED_COLUMN,)
    else:
        optional_productivity_columns += (INTEGRATED_COLUMN,)
    history_dates = ("start_date", "end_date") if has_dated_windows else ("date",)
    coefficients = tuple(f"coefficient_{power}" for power in range(5))
    return {
        "constraints/contract_bounds": _override_layout(
            "contract_id", "block_id", *_min_and_max("mw"), "price_per_mwh"
        ),
        "constraints/generic_constraint_bounds": _override_layout(
            "constraint_id", "block_id", "bound_lower", "bound_upper", "bound"
        ),
        "constraints/hydro_bounds": _override_layout(
            "hydro_id",
            "block_id",
            *_min_and_max(
                "storage_hm3", "turbined_m3s", "outflow_m3s", "generation_mw", "diversion_m3s", "spillage_m3s"
            ),
            "filling_min_rate_m3s",
            "filling_inflow_m3s",
            "water_withdrawal_m3s",
        ),
        "constraints/hydro_unit_group_bounds": TableLayout(
            ("hydro_id", "hydro_unit_group_id", "stage_id"),
            optional=("block_id", *_min_and_max("turbined_m3s", "generation_mw")),
        ),
        "constraints/line_bounds": _override_layout("line_id", "block_id", "direct_mw", "reverse_mw"),
        "constraints/ncs_bounds": TableLayout(("ncs_id", "stage_id", "available_generation_mw")),
        "constraints/penalty_overrides_bus": _override_layout("bus_id", "excess_cost"),
        "constraints/penalty_overrides_bus_deficit": TableLayout(
            ("bus_id", "stage_id", "segment_index"), optional=("block_id",), nullable=("depth_mw",)
        ),
        "constraints/penalty_overrides_hydro": _override_layout("hydro_id", *HydroPenaltiesSpec.model_fields),
        "constraints/penalty_overrides_line": _override_layout("line_id", "exchange_cost"),
        "constraints/penalty_overrides_ncs": _override_layout("ncs_id", "curtailment_cost"),
        "constraints/pumping_bounds": _override_layout("pumping_station_id", "block_id", *_min_and_max("m3s")),
        "constraints/thermal_bounds": _override_layout(
            "thermal_id", "block_id", *_min_and_max("generation_mw"), "cost_per_mwh"
        ),
        "scenarios/external_inflow_scenarios": _scenario_layout("hydro_id", "value_m3s"),
        "scenarios/external_load_scenarios": _scenario_layout("bus_id", "value_mw"),
        "scenarios/external_ncs_scenarios": _scenario_layout("ncs_id", "availability_factor"),
        "scenarios/inflow_annual_component": TableLayout(
            ("hydro_id", "stage_id", "annual_coefficient", "annual_mean_m3s", "annual_std_m3s")
        ),
        "scenarios/inflow_ar_coefficients": TableLayout(
            ("hydro_id", "stage_id", "lag", "coefficient"), optional=("residual_std_ratio",)
        ),
        HISTORY: TableLayout(("hydro_id", *history_dates, "value_m3s")),
        INFLOWS: TableLayout(("hydro_id", "stage_id", "mean_m3s"), zero_if_empty=("std_m3s",)),
        "scenarios/load_seasonal_stats": TableLayout(("bus_id", "stage_id", "mean_mw"), zero_if_empty=("std_mw",)),
        "scenarios/noise_openings": TableLayout(("stage_id", *_UNSIGNED_COLUMNS, "value")),
        "scenarios/non_controllable_stats": TableLayout(("ncs_id", "stage_id", "mean"), zero_if_empty=("std",)),
        PRODUCTIVITY: TableLayout(
            ("hydro_id",), optional=optional_productivity_columns, nullable=("stage_id", *productivity_columns)
        ),
        GEOMETRY: TableLayout(("hydro_id", "volume_hm3", "height_m", "area_km2")),
        TAILRACES: TableLayout(
            ("hydro_id", "family_id", "segment_id", "outflow_min_m3s", "outflow_max_m3s", *coefficients),
            nullable=("downstream_reference_level_m",),
        ),
    }
