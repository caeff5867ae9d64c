"""`penalties.json`: the costs that hold for all entities. A hydro plant's own block of costs has the same keys."""

from typing import Any

from pydantic import Field

from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.schema import NonNegative, Schema, parse

PENALTIES = "penalties.json"

# The key that serves for a cost where its own is not given
FALLBACK_KEYS = {
    "turbined_cost": "fpha_turbined_cost",
    "evaporation_violation_pos_cost": "evaporation_violation_cost",
    "evaporation_violation_neg_cost": "evaporation_violation_cost",
    "water_withdrawal_violation_pos_cost": "water_withdrawal_violation_cost",
    "water_withdrawal_violation_neg_cost": "water_withdrawal_violation_cost",
}
_OPTIONAL_COSTS = ("inflow_nonnegativity_cost", "fpha_violation_cost")


class HydroPenaltiesSpec(Schema):
    """The costs of hydro plants, for all of them or for one."""

    spillage_cost: NonNegative | None = None
    turbined_cost: NonNegative | None = None
    fpha_turbined_cost: NonNegative | None = None  # `turbined_cost` in Cobre 0.5 and before
    diversion_cost: NonNegative | None = None
    storage_violation_below_cost: NonNegative | None = None
    filling_target_violation_cost: NonNegative | None = None
    turbined_violation_below_cost: NonNegative | None = None
    outflow_violation_below_cost: NonNegative | None = None
    outflow_violation_above_cost: NonNegative | None = None
    generation_violation_below_cost: NonNegative | None = None
    evaporation_violation_cost: NonNegative | None = None
    evaporation_violation_pos_cost: NonNegative | None = None
    evaporation_violation_neg_cost: NonNegative | None = None
    water_withdrawal_violation_cost: NonNegative | None = None
    water_withdrawal_violation_pos_cost: NonNegative | None = None
    water_withdrawal_violation_neg_cost: NonNegative | None = None
    inflow_nonnegativity_cost: NonNegative | None = None
    fpha_violation_cost: NonNegative | None = None

    def cost(self, name: str) -> float | None:
        """Return the cost under this key or else under its fallback, or None if neither is given."""
        cost: float | None = getattr(self, name)
        if cost is None and name in FALLBACK_KEYS:
            cost = getattr(self, FALLBACK_KEYS[name])
        return cost


# The costs that a dispatch uses. The other keys are only fallbacks for these.
HYDRO_COSTS = [name for name in HydroPenaltiesSpec.model_fields if name not in FALLBACK_KEYS.values()]


class DeficitSegmentEntry(Schema):
    """One step of a curve of deficit cost. With no depth, it is unlimited."""

    depth_mw: NonNegative | None = None
    cost: NonNegative


class BusPenaltiesSpec(Schema):
    """The costs of too little power at a bus, and of too much."""

    deficit_segments: list[DeficitSegmentEntry]
    excess_cost: NonNegative


class LinePenaltiesSpec(Schema):
    """The cost of each MWh that a line carries."""

    exchange_cost: NonNegative


class SourcePenaltiesSpec(Schema):
    """The cost of each MWh that a non-controllable source does not give."""

    curtailment_cost: NonNegative = 0.0


class PenaltiesSpec(Schema):
    """The whole file."""

    schema_url: Any = Field(None, alias="$schema")
    bus: BusPenaltiesSpec
    line: LinePenaltiesSpec
    hydro: HydroPenaltiesSpec
    non_controllable_source: SourcePenaltiesSpec | None = None


def read_penalties(context: ReadContext) -> PenaltiesSpec:
    """Read the file. A faulty one gives costs of zero, so that the other files can still be checked."""
    document = read_document(context, PENALTIES)
    penalties = None if document is None else parse(context, PENALTIES, PenaltiesSpec, document)
    if penalties is None:
        return PenaltiesSpec.model_construct(
            bus=BusPenaltiesSpec(deficit_segments=[], excess_cost=0),
            line=LinePenaltiesSpec(exchange_cost=0),
            hydro=HydroPenaltiesSpec(),
        )
    for name in HYDRO_COSTS:
        if penalties.hydro.cost(name) is None and name not in _OPTIONAL_COSTS:
            # For a cost with two directions, ask for the one key that gives both.
            key = name.replace("_pos_", "_").replace("_neg_", "_")
            context.error(PENALTIES, f"hydro.{key}", "a required value is missing")
    return penalties
