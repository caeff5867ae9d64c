"""Compares the heads that a plant of generating units can reach with those of its units' tables."""

from dataclasses import replace

from hpcfit.formats.river.fields import FieldReader
from hpcfit.river import power_fit
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.turbines import TurbineTables, turbines_from_generating_units

_QUIET_EXTENSION = 0.01  # the share by which the head may pass a unit's table without a warning


def cover_reachable_heads(
    fields: FieldReader, reservoir: Reservoir, turbines: TurbineTables, below: Reservoir | None
) -> tuple[Reservoir, TurbineTables]:
    """Warn of each unit whose table the net head can leave, and make the plant's table reach every head.

    `below` is the reservoir whose pool is the tailwater's base value, if any.
    """
    units = reservoir.unit_plant
    assert units is not None
    lowest_m, highest_m = power_fit.head_range_m(reservoir.plant, power_fit.base_levels(reservoir, below))
    most_loss_m = float(units.penstock_loss.at(reservoir.plant.max_turbined_m3s)) if units.penstock_loss else 0.0
    _warn_of_short_tables(fields, units, lowest_m - most_loss_m, highest_m)

    heads_m = turbines.power.keys
    if len(heads_m) == 1 or (heads_m[0] <= lowest_m and highest_m <= heads_m[-1]):
        return reservoir, turbines
    turbines = turbines_from_generating_units(units, other_heads_m=(lowest_m, highest_m))
    plant = replace(reservoir.plant, power_table=turbines.power, turbine_capacity=turbines.capacity)
    return replace(reservoir, plant=plant), turbines


def _warn_of_short_tables(fields: FieldReader, units: UnitPlant, lowest_m: float, highest_m: float) -> None:
    for unit in units.units:
        first_m, last_m = unit.heads_m[[0, -1]]
        if first_m == last_m:  # its one curve is meant for every head
            continue
        if lowest_m < (1 - _QUIET_EXTENSION) * first_m or highest_m > (1 + _QUIET_EXTENSION) * last_m:
            reached = fields.shown_range(lowest_m, highest_m, "length")
            covered = fields.shown_range(first_m, last_m, "length")
            cause = f"the net head can run from {reached}, past the table's {covered}, which is then extended"
            fields.context.warn(fields.file, f"generating_unit.{unit.name}.unit_power", cause)
