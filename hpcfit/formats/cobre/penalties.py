"""The costs that `penalties.json` sets for all plants, and a plant's own block for itself."""

from hpcfit.formats.schema import NonNegative, Schema


class HydroPenalties(Schema):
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
