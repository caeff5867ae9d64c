"""Reads the variables that a user adds to a river model, for its goals to use."""

from hpcfit.formats.river.nodes import check_bound_order
from hpcfit.formats.river.objects import ObjectEntries, RiverParts
from hpcfit.formats.river.spec.goals import VariableSpec
from hpcfit.river.objects.variable import Variable


def read_variables(entries: ObjectEntries[VariableSpec], parts: RiverParts) -> None:
    """Add the model's variables to `parts`. They have no unit."""
    for fields, spec in entries:
        if check_bound_order(fields, "bounds", spec.bounds):
            lower, upper = spec.bounds
            parts.variables.append(Variable(name=fields.owner, lower=lower, upper=upper, is_per_step=spec.per_step))
