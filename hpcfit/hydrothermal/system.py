"""A hydro-thermal system: all that a dispatch needs beyond the study."""

from dataclasses import dataclass
from typing import TypeVar

from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.component import Component
from hpcfit.hydrothermal.uncertainty import Uncertainty

Kind = TypeVar("Kind", bound=Component)


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """The components of a system, over one calendar.

    Attributes
    ----------
    calendar
        The stages and blocks.
    components
        In the order in which they enter the LP. Each stands after those whose columns or rows it uses, so the buses
        follow all that feed them, and the generic constraints come last.
    uncertainty
        What is random in the case.
    """

    calendar: Calendar
    components: tuple[Component, ...]
    uncertainty: Uncertainty

    def component(self, kind: type[Kind]) -> Kind:
        """Return the component of this class."""
        return next(component for component in self.components if isinstance(component, kind))
