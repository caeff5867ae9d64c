"""Compares the heads that a plant of generating units can reach with those of its units' tables."""

from hpcfit.formats.river.fields import FieldReader
from hpcfit.river import power_fit
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.turbines import TurbineTables

_QUIET_EXTENSION = 0.01  # the share by which the head may pass a unit's table without a warning


def cover_reachable_heads(
    fields: FieldReader, reservoir: Reservoir, turbines: TurbineTables, below: Reservoir | None
) -> tuple[Reservoir, TurbineTables]:
    """Warn of each unit whose table the net head can leave. `below` is the pool that the tailwater feels, if any."""
    units = reservoir.unit_plant
    assert units is not None
    lowest_m, highest_m = power_fit.head_range_m(reservoir.plant, power_fit.base_levels(reservoir, below))
    if units.penstock_loss:
        lowest_m -= float(units.penstock_loss.at(reservoir.plant.max_turbined_m3s))
    for unit in units.units:
        first_m, last_m = unit.heads_m[[0, -1]]
        if first_m == last_m:  # its one curve is meant for every head
            continue
        if lowest_m < (1 - _QUIET_EXTENSION) * first_m or highest_m > (1 + _QUIET_EXTENSION) * last_m:
            reached = fields.shown_range(lowest_m, highest_m, "length")
            covered = fields.shown_range(first_m, last_m, "length")
            cause = f"the net head can run from {reached}, past the table's {covered}, which is then extended"
            fields.context.warn(fields.file, f"generating_unit.{unit.name}.unit_power", cause)
    return reservoir, turbines
