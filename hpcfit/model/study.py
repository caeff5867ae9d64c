"""A study: plants, stages, and how each plant makes power in each stage."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.cascade import upstream_first
from hpcfit.model.faults import Fault
from hpcfit.model.parameters import Parameter
from hpcfit.model.planes import PlaneSets, SetKey
from hpcfit.model.plant import Plant
from hpcfit.model.rules import COBRE_0_18, SolverRules
from hpcfit.model.settings import FitConfig, Reduction
from hpcfit.model.units import OWN_UNITS, Units

ProductionModel = Literal["constant_productivity", "linearized_head", "fpha"]
DEFAULT_REFERENCE_SHARE = 0.65


@dataclass(frozen=True)
class Stage:
    """One period of a study: a stage of a case, with its load blocks, or a step of a river model."""

    id: int
    season_id: int | None = None
    start: datetime | None = None
    end: datetime | None = None
    block_ids: tuple[int, ...] = ()
    block_hours: tuple[float, ...] = ()


class Production(NamedTuple):
    """How one plant makes power in one stage. An `fpha` plant with no `fit_config` has given planes."""

    model: ProductionModel
    reference_storage_hm3: float
    reference_flow_m3s: float
    specific_productivity_mw_per_m3s_per_m: float
    productivity_mw_per_m3s: float | None = None
    fit_config: FitConfig | None = None
    base_level_m: float | None = None  # the level downstream, unless it is that of a level pool
    productivity_is_override: bool = False  # set stage by stage, and not by the entry that chose the model
    has_specific_productivity: bool = True  # false where it is only a default, from the efficiency
    integrated_productivity_mw_per_m3s: float | None = None  # given in place of the mean over the storage range

    @property
    def is_outage(self) -> bool:
        """Whether the plant gives no power in this stage, which a productivity of zero declares."""
        no_head_effect = self.model == "fpha" and self.specific_productivity_mw_per_m3s_per_m == 0
        return no_head_effect or self.productivity_mw_per_m3s == 0


class _StageValues(NamedTuple):
    """Two fields of a plant's productions that are often asked for, as arrays by stage. NaN stands for None."""

    reference_storage_hm3: Floats
    base_level_m: Floats


@dataclass(frozen=True, eq=False)
class Study:
    """A case or a river model, read and checked: its plants, its stages, and how power is made in each.

    `hpcfit.load` returns one, and the other functions take it in place of a path. It cannot be changed;
    `dataclasses.replace` makes an altered copy. Quantities are in m³/s, hm³, m and MW, whatever the files use.

    Attributes
    ----------
    path : Path
        The case's folder, or the river model's file.
    plants : tuple of Plant
        The hydro plants, in order of id.
    stages : tuple of Stage
        The stages, or a river model's steps, in order of id.
    productions : mapping of int to tuple of Production
        By plant id, how the plant makes power in each stage.
    reduction : Reduction, default none
        How the study asks for the planes of `hull` to be merged.
    given_planes : PlaneSets, default empty
        The planes that the study brings with it, such as a case's precomputed ones.
    initial_storage_hm3 : mapping of int to float, default empty
        By plant id, the storage at the start, in hm³.
    inflow_m3s : mapping of int to ndarray, default empty
        By plant id, the local inflow in each stage, in m³/s.
    parameters : tuple of Parameter, default empty
        The named scalars that a case's constraints may cite.
    plant_file : str, default ""
        The file that messages name when a plant cannot be fitted.
    units : mapping of str to Unit, default hpcfit's own
        By quantity, the units of the input, and so of a river model's results.
    format_name : str, default "cobre"
        The format that the study was read from: "cobre" or "river".
    dispatch_input : object, optional
        What only a dispatch needs, as the study's format read it.
    stage_noun : str, default "stage"
        What messages call a stage.
    requires_signs : bool, default True
        Whether the LP that takes the planes insists on γ_V ≥ 0, γ_Q ≥ 0 and γ_S ≤ 0.
    rules : SolverRules, default those of Cobre 0.18
        The solver whose fit and LP are followed. A river model's `hull` is Cobre's too.
    input_hashes : mapping of str to str, default empty
        By file name, a hash of each file that was read.
    warnings : tuple of Fault, default empty
        What was found suspect in the input.

    Examples
    --------
    >>> import hpcfit
    >>> study = hpcfit.load("example")
    >>> len(study.plants), len(study.stages)
    (8, 12)
    >>> study.plants_by_id[6].max_storage_hm3
    5200.0
    >>> hpcfit.load("river/river.toml").format_name
    'river'
    """

    path: Path
    plants: tuple[Plant, ...]
    stages: tuple[Stage, ...]
    productions: Mapping[int, tuple[Production, ...]]
    reduction: Reduction = field(default_factory=Reduction)
    given_planes: PlaneSets = field(default_factory=lambda: PlaneSets.of([]))
    initial_storage_hm3: Mapping[int, float] = field(default_factory=dict)
    inflow_m3s: Mapping[int, Floats] = field(default_factory=dict)
    parameters: tuple[Parameter, ...] = ()
    plant_file: str = ""
    units: Units = field(default_factory=lambda: OWN_UNITS)
    format_name: str = "cobre"
    dispatch_input: object | None = None
    stage_noun: str = "stage"
    requires_signs: bool = True
    rules: SolverRules = COBRE_0_18
    input_hashes: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Fault, ...] = ()

    @cached_property
    def plants_by_id(self) -> dict[int, Plant]:
        """Each plant, by its id."""
        return {plant.id: plant for plant in self.plants}

    @cached_property
    def stage_positions(self) -> dict[int, int]:
        """The position of each stage in `stages`, by its id."""
        return {stage.id: position for position, stage in enumerate(self.stages)}

    @cached_property
    def plants_upstream_first(self) -> list[Plant]:
        """The plants, each after all that flow into it."""
        order = upstream_first({plant.id: plant.downstream_id for plant in self.plants})
        return [self.plants_by_id[plant_id] for plant_id in order]

    @cached_property
    def basin_inflow_m3s(self) -> dict[int, float]:
        """The mean inflow of each plant's whole basin, by plant id."""
        total_m3s = {plant.id: plant.mean_inflow_m3s for plant in self.plants}
        for plant in self.plants_upstream_first:
            if plant.downstream_id is not None:
                total_m3s[plant.downstream_id] += total_m3s[plant.id]
        return total_m3s

    def flood_spill_m3s(self, plant: Plant) -> float:
        """Return the lateral flow below the dam when every inflow is twice its mean, and all of it is spilt."""
        flow = plant.tailrace_flow
        mean_m3s = flow.own_factor * self.basin_inflow_m3s[plant.id]
        for plant_id, factor in sorted(flow.outflow_factors.items()):
            mean_m3s += factor * self.basin_inflow_m3s[plant_id]
        for plant_id, factor in sorted(flow.inflow_factors.items()):
            mean_m3s += factor * self.plants_by_id[plant_id].mean_inflow_m3s
        return 2 * mean_m3s

    def widest_window_hm3(self, plant: Plant) -> tuple[float, float]:
        """Return the default range of storage for a fit, to which any other is clamped."""
        if self.rules.windows_on_declared_storage:
            return plant.min_storage_hm3, plant.max_storage_hm3
        return plant.storage_table_hm3

    def sets_lacking(self, planes: PlaneSets) -> list[SetKey]:
        """Return the plant and stage ids where a plant generates by planes, and these have none."""
        lacking = []
        for plant in self.plants:
            if not plant.can_generate:
                continue
            for stage, production in zip(self.stages, self.productions[plant.id], strict=True):
                needs_planes = production.model == "fpha" and not production.is_outage
                if needs_planes and (plant.id, stage.id) not in planes:
                    lacking.append((plant.id, stage.id))
        return lacking

    def reference_storage_hm3(self, plant: Plant) -> Floats:
        """Return the plant's reference storage in each stage."""
        return self._stage_values[plant.id].reference_storage_hm3.copy()

    def downstream_storage_hm3(self, plant: Plant) -> Floats:
        """Return, for each stage, the reference storage of the pool that the tailrace feels; 0 with none."""
        pool = self._backwater_pool(plant)
        if pool is None:
            return np.zeros(len(self.stages))
        return self.reference_storage_hm3(pool)

    def downstream_level_m(self, plant: Plant) -> Floats:
        """Return, for each stage, the level downstream that the tailrace feels.

        That is the level that the study gives, or else that of the pool at its reference storage,
        or else the lowest for which the tailrace has a curve.
        """
        if plant not in self._downstream_levels_m:
            self._downstream_levels_m[plant] = self._find_downstream_level_m(plant)
        return self._downstream_levels_m[plant].copy()

    @cached_property
    def _downstream_levels_m(self) -> dict[Plant, Floats]:
        return {}  # those that have been asked for

    def _find_downstream_level_m(self, plant: Plant) -> Floats:
        pool = self._backwater_pool(plant)
        default_m = plant.tailrace.curves.keys[0]
        if pool is not None and pool.forebay is not None:
            default_m = pool.forebay.at(self.reference_storage_hm3(pool))
        given_m = self._stage_values[plant.id].base_level_m
        levels_m = np.where(np.isnan(given_m), default_m, given_m)
        return plant.tailrace.felt_level_m(levels_m)

    @cached_property
    def _stage_values(self) -> dict[int, _StageValues]:
        values = {}
        for plant_id, productions in self.productions.items():
            levels_m = [math.nan if each.base_level_m is None else each.base_level_m for each in productions]
            values[plant_id] = _StageValues(
                reference_storage_hm3=np.array([each.reference_storage_hm3 for each in productions]),
                base_level_m=np.array(levels_m, dtype=np.float64),
            )
        return values

    def _backwater_pool(self, plant: Plant) -> Plant | None:
        if plant.backwater_id is None:
            return None
        return self.plants_by_id.get(plant.backwater_id)
