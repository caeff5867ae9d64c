"""Resolves, from the several files that speak of it, how a plant makes power in each stage.

1. The entry of the production models that governs the stage declares a production. A plant that has no entries
   takes the model in `hydros.json`.
2. The productivity table replaces some of its values. A row for the stage beats a row for every stage.
3. The result must have what its model needs: a productivity, given planes, or the curves from which to fit them.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from hpcfit.formats.cobre.declared_production import declared_production
from hpcfit.formats.cobre.hydros import HYDROS, HydroEntry, HydroFile
from hpcfit.formats.cobre.plane_file import GIVEN_PLANES
from hpcfit.formats.cobre.plant_tables import GEOMETRY
from hpcfit.formats.cobre.production_models import MODELS, FphaSpec, ModelEntry, PlacedModel, PlantModels
from hpcfit.formats.cobre.productivity_overrides import PRODUCTIVITY, PlantOverrides, overridden
from hpcfit.formats.context import ReadContext
from hpcfit.formats.tables import NO_ID, Table
from hpcfit.model.faults import stage_list
from hpcfit.model.planes import PlaneSets
from hpcfit.model.plant import Plant
from hpcfit.model.rules import SolverRules
from hpcfit.model.study import Production, Stage

_COVERAGE_TOLERANCE_HM3 = 1e-6
_StageFault = Literal["no range", "no productivity", "no planes", "two productivities", "two reference volumes"]


@dataclass(frozen=True, kw_only=True)
class ProductionResolver:
    """All that a case says of its plants' production.

    A table with faulty rows has had them noted, so nothing more is said of what it lacks.
    """

    context: ReadContext
    hydros: HydroFile
    stages: Sequence[Stage]
    rules: SolverRules
    overrides: Mapping[int, PlantOverrides]
    given_planes: PlaneSets
    override_table: Table
    geometry_table: Table
    tailrace_table: Table
    plane_table: Table

    def productions(self, hydro: HydroEntry, plant: Plant, plant_models: PlantModels | None) -> tuple[Production, ...]:
        """Resolve one plant's production in each stage, and note what it lacks."""
        models = plant_models.models if plant_models else []
        model_of_stage = plant_models.model_of_stage if plant_models else [None] * len(self.stages)
        # Each entry is converted once, and shared by all the stages that it governs.
        declared = [declared_production(self.context, hydro, plant, model) for model in models]
        nominal = declared_production(self.context, hydro, plant, self._nominal_model(hydro))
        overrides = self.overrides.get(hydro.id)

        productions = []
        faulty_stage_ids: dict[_StageFault, list[int]] = defaultdict(list)
        for stage, position in zip(self.stages, model_of_stage, strict=True):
            production = nominal if position is None else declared[position]
            if overrides:
                override = overrides.get(NO_ID, {}) | overrides.get(stage.id, {})
                if "productivity_mw_per_m3s" in override and production.productivity_mw_per_m3s is not None:
                    faulty_stage_ids["two productivities"].append(stage.id)
                entry = None if position is None else models[position].entry
                if "reference_storage_hm3" in override and entry is not None and entry.reference_volume is not None:
                    faulty_stage_ids["two reference volumes"].append(stage.id)
                production = overridden(production, override, self.rules)

            is_uncovered = position is None and plant_models is not None
            fault = self._find_lack(plant, stage.id, production, is_uncovered)
            if fault == "no range" and not hydro.is_in_service(stage.id):
                production = _idle(production)
            elif fault is not None:
                faulty_stage_ids[fault].append(stage.id)
            productions.append(production)

        for fault, stage_ids in faulty_stage_ids.items():
            self._note_stage_fault(hydro.id, plant_models, fault, stage_ids)
        self._check_curves(hydro, plant, productions)
        return tuple(productions)

    def _nominal_model(self, hydro: HydroEntry) -> PlacedModel:
        """Make the entry for the stages that the production models leave out."""
        has_planes = hydro.id in self.given_planes.plant_ids
        is_computed = hydro.generation.model == "fpha" and not has_planes
        fpha_config = FphaSpec(source="computed") if is_computed else None
        entry = ModelEntry(model=hydro.generation.model, fpha_config=fpha_config)
        return PlacedModel(place=self.hydros.places[hydro.id], entry=entry)

    def _find_lack(self, plant: Plant, stage_id: int, production: Production, is_uncovered: bool) -> _StageFault | None:
        """Find what a production lacks. `is_uncovered` says that the plant has ranges, and none has this stage."""
        if production.model != "fpha":
            if production.productivity_mw_per_m3s is not None or not self.override_table.is_complete:
                return None
            return "no range" if is_uncovered else "no productivity"
        if is_uncovered:
            return "no range"
        if production.fit_config is not None or production.is_outage or (plant.id, stage_id) in self.given_planes:
            return None
        if plant.can_generate and self.plane_table.is_complete:
            return "no planes"
        return None

    def _note_stage_fault(
        self, hydro_id: int, plant_models: PlantModels | None, fault: _StageFault, stage_ids: list[int]
    ) -> None:
        stages = stage_list(stage_ids)
        override_file = self.override_table.file or PRODUCTIVITY
        if fault == "no range":
            cause = f"no stage range covers {stages}"
            expected = "a range for every stage"
        elif fault == "no productivity":
            cause = f"no productivity for {stages}"
            expected = f"productivity_mw_per_m3s in {MODELS}, or a row in {override_file}"
        elif fault == "no planes":
            cause = f"no precomputed planes for {stages}"
            expected = f'rows in {self.plane_table.file or GIVEN_PLANES}, or an fpha_config with "source": "computed"'
        else:
            quantity = "productivity" if fault == "two productivities" else "reference volume"
            cause = f"the {quantity} of {stages} is given both here and in {override_file}"
            expected = "one source"

        if plant_models is None:
            self.context.error(HYDROS, self.hydros.places[hydro_id], cause, plant=hydro_id, expected=expected)
        else:
            self.context.error(MODELS, plant_models.place, cause, plant=hydro_id, expected=expected)

    def _check_curves(self, hydro: HydroEntry, plant: Plant, productions: Sequence[Production]) -> None:
        """Check that the plant has the curves that its models need."""
        is_computed = plant.can_generate and any(production.fit_config for production in productions)
        if any(production.model == "linearized_head" for production in productions):
            self._check_geometry_rows(plant, needed=2, purpose="linearized_head")
        elif is_computed:
            self._check_geometry_rows(plant, needed=1, purpose="computed planes")
        if is_computed:
            if plant.forebay is not None and self.rules.windows_on_declared_storage:
                self._check_geometry_range(plant)
            self._check_keys_for_fit(hydro)

    def _check_geometry_rows(self, plant: Plant, needed: int, purpose: str) -> None:
        row_count = 0 if plant.forebay is None else len(plant.forebay.x)
        if row_count < needed and self.geometry_table.is_complete:
            file = self.geometry_table.file or GEOMETRY
            cause = f"too few geometry rows for {purpose}"
            self.context.error(file, "", cause, plant=plant.id, found=row_count, expected=f"at least {needed}")

    def _check_geometry_range(self, plant: Plant) -> None:
        first_hm3, last_hm3 = plant.storage_table_hm3
        missing_hm3 = max(first_hm3 - plant.min_storage_hm3, plant.max_storage_hm3 - last_hm3)
        if missing_hm3 > _COVERAGE_TOLERANCE_HM3 and self.geometry_table.is_complete:
            cause = f"the geometry covers only {first_hm3:.12g} to {last_hm3:.12g} hm³"
            reservoir_range = f"{plant.min_storage_hm3:.12g} to {plant.max_storage_hm3:.12g}"
            expected = f"the reservoir's range, {reservoir_range}, on which {self.rules.name} fits"
            self.context.error(self.geometry_table.file, "", cause, plant=plant.id, expected=expected)

    def _check_keys_for_fit(self, hydro: HydroEntry) -> None:
        may_have_tailrace_rows = not self.tailrace_table.is_complete or hydro.id in self.tailrace_table["hydro_id"]
        missing_keys = []
        if hydro.tailrace is None and not may_have_tailrace_rows:
            missing_keys.append("tailrace")
        if hydro.hydraulic_losses is None:
            missing_keys.append("hydraulic_losses")
        if hydro.efficiency is None:
            missing_keys.append("efficiency")
        for key in missing_keys:
            place = f"{self.hydros.places[hydro.id]}.{key}"
            self.context.error(HYDROS, place, "missing, and computed planes need it", plant=hydro.id)


def _idle(production: Production) -> Production:
    """Return the production of a plant that is out of service, and so needs no model."""
    return production._replace(model="constant_productivity", productivity_mw_per_m3s=0.0, fit_config=None)
