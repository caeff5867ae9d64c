"""Named scalars that constraints cite, and whose value may change with the stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcfit.model.expressions import Node


@dataclass(frozen=True)
class GivenParameter:
    """Values by stage id and block id. A block id of None stands for every block."""

    name: str
    values: Mapping[tuple[int, int | None], float]

    @property
    def varies_by_block(self) -> bool:
        """Whether any value is for a single block."""
        return any(block_id is not None for _, block_id in self.values)

    def at(self, stage_id: int, block_id: int | None) -> float:
        """Return the block's own value, or else the stage's."""
        if (stage_id, block_id) in self.values:
            return self.values[stage_id, block_id]
        return self.values[stage_id, None]


@dataclass(frozen=True)
class ComputedParameter:
    """One of a plant's energy scalars or limits, named by one of `COMPUTED_TAGS`."""

    name: str
    tag: str
    plant_id: int


@dataclass(frozen=True)
class ExpressionParameter:
    """Arithmetic over other parameters. In a study's list it stands after those that it cites."""

    name: str
    text: str
    expression: "Node"
    cited_names: frozenset[str]


Parameter = GivenParameter | ComputedParameter | ExpressionParameter

COMPUTED_TAGS = (
    "equivalent_productivity",
    "accumulated_productivity",
    "reference_volume",
    "reference_turbine",
    "min_storage",
    "max_storage",
    "specific_productivity",
    "integrated_equivalent_productivity",
    "integrated_accumulated_productivity",
    "max_stored_energy",
    "integrated_equivalent_productivity_mwh_per_hm3",
    "integrated_accumulated_productivity_mwh_per_hm3",
    "max_stored_energy_mwh",
)
