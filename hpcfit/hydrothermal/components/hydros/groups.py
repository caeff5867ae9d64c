"""The unit groups of the plants, and the cells that they form.

A cell is all of one plant's groups on one bus. Only a plant on several buses has cells of its own in the LP.
"""

from dataclasses import dataclass

import numpy as np

from hpcfit.hydrothermal.components.hydros.data import DeclaredPlant, HydroData, UnitGroupLimits
from hpcfit.hydrothermal.entities import NOWHERE, EntityList, with_overrides
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.plant import Plant
from hpcfit.model.study import Study


@dataclass(frozen=True, kw_only=True, eq=False)
class Cells:
    """The cells of the plants that are on several buses. `share` is each one's part of its plant's declared flow."""

    entities: EntityList
    plant: Ints
    bus: Ints
    bus_ids: Ints
    share: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class UnitGroups:
    """All the groups, plant after plant. Their limits are by block.

    Attributes
    ----------
    plant, cell
        The plant of each group, and its cell or NOWHERE.
    is_split
        By plant, whether it has cells.
    """

    plant: Ints
    cell: Ints
    is_split: Bools
    cells: Cells
    min_turbined_m3s: Floats
    max_turbined_m3s: Floats
    min_generation_mw: Floats
    max_generation_mw: Floats

    def by_plant(self, by_group: Floats) -> Floats:
        """Add up the values of each plant's groups."""
        totals = np.zeros((len(self.is_split), by_group.shape[1]))
        np.add.at(totals, self.plant, by_group)
        return totals

    def by_cell(self, by_group: Floats) -> Floats:
        """Add up the values of each cell's groups."""
        totals = np.zeros((len(self.cells.plant), by_group.shape[1]))
        np.add.at(totals, self.cell[self.cell != NOWHERE], by_group[self.cell != NOWHERE])
        return totals


def resolve_groups(data: HydroData, study: Study) -> UnitGroups:
    """Return the groups with their overrides. Under some rules, one with no flow or no power has no limits at all."""
    owners: list[int] = []
    groups: list[UnitGroupLimits] = []
    for position, (plant, declared) in enumerate(zip(study.plants, data.plants, strict=True)):
        own = declared.unit_groups or [_whole_plant(plant, declared, int(data.bus[position]))]
        owners += [position] * len(own)
        groups += own
    limits = {
        name: with_overrides([getattr(group, name) for group in groups], overrides)
        for name, overrides in data.group_overrides.items()
    }
    if study.rules.either_zero_limit_stops_units:
        works = (limits["max_turbined_m3s"] > 0) & (limits["max_generation_mw"] > 0)
        limits = {name: np.where(works, values, 0.0) for name, values in limits.items()}

    places = [(owner, group.bus) for owner, group in zip(owners, groups, strict=True)]
    is_split = np.bincount([owner for owner, _ in set(places)], minlength=len(study.plants)) > 1
    cell_places = sorted({place for place in places if is_split[place[0]]})
    cell_of_group = [cell_places.index(place) if place in cell_places else NOWHERE for place in places]
    plant_of_group = np.array(owners, dtype=np.int64)
    cell = np.array(cell_of_group, dtype=np.int64)
    cells = _cells(cell_places, cell, groups, plant_of_group, study, data)
    return UnitGroups(plant=plant_of_group, cell=cell, is_split=is_split, cells=cells, **limits)


def _whole_plant(plant: Plant, declared: DeclaredPlant, bus: int) -> UnitGroupLimits:
    return UnitGroupLimits(
        bus=bus,
        min_turbined_m3s=declared.min_turbined_m3s,
        max_turbined_m3s=plant.max_turbined_m3s,
        min_generation_mw=declared.min_generation_mw,
        max_generation_mw=plant.capacity_mw,
    )


def _cells(
    places: list[tuple[int, int]],
    cell_of_group: Ints,
    groups: list[UnitGroupLimits],
    plant_of_group: Ints,
    study: Study,
    data: HydroData,
) -> Cells:
    plants = np.array([plant for plant, _ in places], dtype=np.int64)
    buses = np.array([bus for _, bus in places], dtype=np.int64)
    bus_ids = np.array(data.bus_ids, dtype=np.int64)[buses]
    declared_m3s = np.array([group.max_turbined_m3s for group in groups])
    cell_m3s = np.array([declared_m3s[cell_of_group == cell].sum() for cell in range(len(places))])
    plant_m3s = np.bincount(plant_of_group, declared_m3s, len(study.plants))[plants]
    entities = EntityList(
        noun="plant",
        ids=[study.plants[plant].id for plant in plants],
        names=[f"{study.plants[plant].name} on bus {bus_id}" for plant, bus_id in zip(plants, bus_ids, strict=True)],
    )
    share = np.divide(cell_m3s, plant_m3s, out=np.zeros(len(places)), where=plant_m3s > 0)
    return Cells(entities=entities, plant=plants, bus=buses, bus_ids=bus_ids, share=share)
