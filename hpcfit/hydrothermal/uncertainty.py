"""What is random in a case, and the scenarios that it gives."""

from dataclasses import dataclass

from hpcfit.model.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """One course of all that is random. Each array is by entity and stage, and None leaves the means in force.

    Attributes
    ----------
    id
        The year in which its history starts, or its id among the case's external scenarios.
    inflow_m3s
        The local inflow of each plant.
    load_mw
        The load of each bus, before the factors of its blocks.
    availability
        The share of each non-controllable source's capacity that is available, likewise.
    """

    id: int
    inflow_m3s: Floats | None = None
    load_mw: Floats | None = None
    availability: Floats | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Uncertainty:
    """What a dispatch at the means leaves out. `note` says so in a line, or is None if nothing is random."""

    note: str | None
