"""Named scalars that constraints cite, and whose value may change with the stage."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class GivenParameter:
    """Values by stage id and block id. A block id of None stands for every block."""

    name: str
    values: Mapping[tuple[int, int | None], float]


@dataclass(frozen=True)
class ComputedParameter:
    """One of a plant's energy scalars or limits, named by one of `COMPUTED_TAGS`."""

    name: str
    tag: str
    plant_id: int


Parameter = GivenParameter | ComputedParameter

COMPUTED_TAGS = (
    "equivalent_productivity",
    "accumulated_productivity",
    "reference_volume",
    "reference_turbine",
    "min_storage",
    "max_storage",
    "specific_productivity",
)
