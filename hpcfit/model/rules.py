"""Where the solvers that read a Cobre case differ. The reader picks one record, and nothing else tests a version."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SolverRules:
    """How one solver fits planes and builds its LP."""

    name: str

    # The fit
    windows_on_declared_storage: bool  # windows default and clamp to the reservoir's range, not the geometry table's
    freezes_one_volume: bool  # a window of one volume has a fixed forebay, and is not widened to two volumes
    averages_spill_slope: bool  # γ_S is a mean over the plane's grid points, not the slope at its most powerful one
    has_integrated_productivity_column: bool

    # The dispatch
    default_inflow_method: str
    truncates_inflow: bool  # the truncation methods invent no more water than lifts an inflow to zero
    absent_plants_invent_inflow: bool
    has_soft_planes: bool
    fills_forward: bool  # the filling target grows from the initial storage, and is not counted back from entry
    idle_plants_owe_minima: bool
    either_zero_limit_stops_units: bool  # with no flow or no power allowed, there is no flow, minimum or plane
    plant_minima_add_to_groups: bool  # the larger of the plant's minimum and its groups' binds
    plant_maxima_bound_all_cells: bool  # they bound the sum of a plant's cells, and not only each cell
    diverts_without_channel: bool
    has_signed_slack_bounds: bool  # evaporation and withdrawal keep their signs


COBRE_0_18 = SolverRules(
    name="Cobre 0.18",
    windows_on_declared_storage=False,
    freezes_one_volume=False,
    averages_spill_slope=False,
    has_integrated_productivity_column=False,
    default_inflow_method="penalty",
    truncates_inflow=False,
    absent_plants_invent_inflow=False,
    has_soft_planes=False,
    fills_forward=False,
    idle_plants_owe_minima=True,
    either_zero_limit_stops_units=False,
    plant_minima_add_to_groups=False,
    plant_maxima_bound_all_cells=False,
    diverts_without_channel=True,
    has_signed_slack_bounds=False,
)

NOVOMODELO_0_23 = SolverRules(
    name="Novomodelo 0.23",
    windows_on_declared_storage=True,
    freezes_one_volume=True,
    averages_spill_slope=True,
    has_integrated_productivity_column=True,
    default_inflow_method="truncation_with_penalty",
    truncates_inflow=True,
    absent_plants_invent_inflow=True,
    has_soft_planes=True,
    fills_forward=True,
    idle_plants_owe_minima=False,
    either_zero_limit_stops_units=True,
    plant_minima_add_to_groups=True,
    plant_maxima_bound_all_cells=True,
    diverts_without_channel=False,
    has_signed_slack_bounds=True,
)
