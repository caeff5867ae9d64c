"""The generating units of one reservoir, with the penstock that they share."""

from dataclasses import dataclass

from hpcfit.model.curves import Curve
from hpcfit.river.commitment.generating_unit import GeneratingUnit


@dataclass(frozen=True, kw_only=True, eq=False)
class UnitPlant:
    """A powerhouse that is described unit by unit.

    Attributes
    ----------
    units
        In order of name.
    penstock_loss
        The loss of head in m, by the flow of the whole plant in m³/s.
    """

    units: tuple[GeneratingUnit, ...]
    penstock_loss: Curve | None
