"""The limits of each plant in each stage and block: the study's and the declared ones, with their overrides."""

from dataclasses import replace

import numpy as np

from hpcfit.hydrothermal.components.hydros.data import HydroData, HydroLimits
from hpcfit.hydrothermal.components.hydros.groups import UnitGroups
from hpcfit.hydrothermal.entities import with_overrides
from hpcfit.model.arrays import Bools
from hpcfit.model.rules import SolverRules
from hpcfit.model.study import Study


def resolve_limits(data: HydroData, study: Study, groups: UnitGroups) -> HydroLimits:
    """Return the limits that hold while the plants are in service."""
    limits = _with_group_minima(_plant_limits(data, study), data.overrides, groups, study.rules)
    if study.rules.either_zero_limit_stops_units:
        limits = _with_units_stopped(limits, groups)
    return limits


def without_idle_minima(limits: HydroLimits, *, is_present: Bools, is_operating: Bools) -> HydroLimits:
    """Waive all the minima of an absent plant, and all but the outflow of a filling one. The states are by block."""
    return replace(
        limits,
        min_outflow_m3s=np.where(is_present, limits.min_outflow_m3s, 0.0),
        min_turbined_m3s=np.where(is_operating, limits.min_turbined_m3s, 0.0),
        min_generation_mw=np.where(is_operating, limits.min_generation_mw, 0.0),
    )


def _plant_limits(data: HydroData, study: Study) -> HydroLimits:
    """Return the limits of each plant as a whole, with no regard to its groups."""
    plants = study.plants
    declared = data.plants
    overrides = data.overrides
    zeros = [0.0] * len(plants)
    return HydroLimits(
        min_storage_hm3=with_overrides([p.min_storage_hm3 for p in plants], overrides.min_storage_hm3),
        max_storage_hm3=with_overrides([p.max_storage_hm3 for p in plants], overrides.max_storage_hm3),
        water_withdrawal_m3s=with_overrides(zeros, overrides.water_withdrawal_m3s),
        filling_min_rate_m3s=with_overrides([p.filling_min_rate_m3s for p in declared], overrides.filling_min_rate_m3s),
        min_turbined_m3s=with_overrides([p.min_turbined_m3s for p in declared], overrides.min_turbined_m3s),
        max_turbined_m3s=with_overrides([p.max_turbined_m3s for p in plants], overrides.max_turbined_m3s),
        min_generation_mw=with_overrides([p.min_generation_mw for p in declared], overrides.min_generation_mw),
        max_generation_mw=with_overrides([p.capacity_mw for p in plants], overrides.max_generation_mw),
        min_outflow_m3s=with_overrides([p.min_outflow_m3s for p in declared], overrides.min_outflow_m3s),
        max_outflow_m3s=with_overrides([p.max_outflow_m3s for p in declared], overrides.max_outflow_m3s),
        min_spillage_m3s=with_overrides([p.min_spillage_m3s for p in declared], overrides.min_spillage_m3s),
        max_spillage_m3s=with_overrides([p.max_spillage_m3s for p in declared], overrides.max_spillage_m3s),
        min_diversion_m3s=with_overrides(zeros, overrides.min_diversion_m3s),
        max_diversion_m3s=with_overrides([p.max_diversion_m3s for p in declared], overrides.max_diversion_m3s),
    )


def _with_group_minima(
    limits: HydroLimits, overrides: HydroLimits, groups: UnitGroups, rules: SolverRules
) -> HydroLimits:
    """Bring in the sums of the groups' minima, unless the plant has cells, which keep their own.

    Either the larger of that sum and the plant's minimum binds, or the sum takes the place of the declared minimum.
    """
    minima = {}
    for name in ("min_turbined_m3s", "min_generation_mw"):
        summed = np.where(groups.is_split[:, None], 0.0, groups.by_plant(getattr(groups, name)))
        if rules.plant_minima_add_to_groups:
            minima[name] = np.maximum(getattr(limits, name), summed)
        else:
            minima[name] = np.where(np.isnan(getattr(overrides, name)), summed, getattr(overrides, name))
    return replace(limits, **minima)


def _with_units_stopped(limits: HydroLimits, groups: UnitGroups) -> HydroLimits:
    """Set all four limits of the turbines to zero wherever no flow or no power is allowed."""
    has_no_group = groups.by_plant(groups.max_turbined_m3s) == 0
    is_stopped = has_no_group | (limits.max_turbined_m3s == 0) | (limits.max_generation_mw == 0)
    return replace(
        limits,
        min_turbined_m3s=np.where(is_stopped, 0.0, limits.min_turbined_m3s),
        max_turbined_m3s=np.where(is_stopped, 0.0, limits.max_turbined_m3s),
        min_generation_mw=np.where(is_stopped, 0.0, limits.min_generation_mw),
        max_generation_mw=np.where(is_stopped, 0.0, limits.max_generation_mw),
    )
