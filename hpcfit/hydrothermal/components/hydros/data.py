"""What a case says of its hydro plants beyond the study.

The cascade, the range of each reservoir, the largest flow and power, the inflows and the initial storages are not
here. They are taken from the study whenever an LP is built, so a study that was changed in memory is honoured.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hpcfit.model.arrays import Bools, Floats, Ints

# The ways to handle an inflow that is too low for any schedule to be feasible
INFLOW_METHODS = ("penalty", "truncation_with_penalty", "truncation", "none")


class PastRelease(NamedTuple):
    """A plant's mean outflow over some time before the study, whose start is hour 0."""

    start_h: float
    end_h: float
    outflow_m3s: float


@dataclass(frozen=True, kw_only=True)
class UnitGroupLimits:
    """The limits of a group of generating units, and the position of its bus."""

    bus: int
    min_turbined_m3s: float
    max_turbined_m3s: float
    min_generation_mw: float
    max_generation_mw: float


@dataclass(frozen=True, kw_only=True)
class DeclaredPlant:
    """What holds for one plant in every stage, unless it is overridden. A maximum that does not apply is infinite."""

    unit_groups: Sequence[UnitGroupLimits]  # with none, the plant is one group
    min_turbined_m3s: float
    min_generation_mw: float
    min_outflow_m3s: float
    max_outflow_m3s: float
    min_spillage_m3s: float
    max_spillage_m3s: float
    max_diversion_m3s: float
    diversion_target_id: int | None
    travel_time_h: float  # to the plant below
    past_releases: Sequence[PastRelease]
    filling_start_stage_id: int | None  # None for a reservoir that needs no filling
    filling_min_rate_m3s: float
    evaporation_mm: Sequence[float] | None  # for each month, from January
    evaporation_reference_hm3: Sequence[float] | None  # likewise; None for the middle of the reservoir


@dataclass(frozen=True, kw_only=True, eq=False)
class HydroLimits:
    """The limits of all plants. The names are the columns of Cobre's ``hydro_bounds``."""

    # By stage
    min_storage_hm3: Floats
    max_storage_hm3: Floats
    water_withdrawal_m3s: Floats
    filling_min_rate_m3s: Floats

    # By block
    min_turbined_m3s: Floats
    max_turbined_m3s: Floats
    min_generation_mw: Floats
    max_generation_mw: Floats
    min_outflow_m3s: Floats
    max_outflow_m3s: Floats
    min_spillage_m3s: Floats
    max_spillage_m3s: Floats
    min_diversion_m3s: Floats
    max_diversion_m3s: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class HydroCosts:
    """The costs of all plants, by stage. The names are the keys of Cobre's ``penalties.json``.

    A cost on storage is for each hm³. Any other is for each m³/s or MW, for an hour.
    """

    spillage_cost: Floats
    turbined_cost: Floats
    diversion_cost: Floats
    storage_violation_below_cost: Floats
    filling_target_violation_cost: Floats
    turbined_violation_below_cost: Floats
    outflow_violation_below_cost: Floats
    outflow_violation_above_cost: Floats
    generation_violation_below_cost: Floats
    evaporation_violation_pos_cost: Floats
    evaporation_violation_neg_cost: Floats
    water_withdrawal_violation_pos_cost: Floats
    water_withdrawal_violation_neg_cost: Floats
    inflow_nonnegativity_cost: Floats
    fpha_violation_cost: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class HydroData:
    """All the plants, in the order of the study's."""

    plants: Sequence[DeclaredPlant]
    bus: Ints  # that of its first group
    bus_ids: Sequence[int]  # of all the buses
    is_in_service: Bools  # by stage
    overrides: HydroLimits  # NaN where the declared limit holds
    group_overrides: Mapping[str, Floats]  # likewise, by the name of a limit, and then by group and block
    costs: HydroCosts
    inflow_method: str | None  # one of INFLOW_METHODS, or None for the solver's default
