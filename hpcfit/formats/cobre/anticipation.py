"""Anticipated thermal plants: their leads, their past commitments and the stages after the study."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from hpcfit.formats.cobre.boundary import COMMITMENTS, WindowKind, listed_entries, mean_over, read_windows
from hpcfit.formats.cobre.entities import EntityFile, ListedComponent
from hpcfit.formats.cobre.hydros import LimitsSpec
from hpcfit.formats.cobre.network import ThermalEntry
from hpcfit.formats.cobre.solver import BOUNDARY_CONDITIONS
from hpcfit.formats.cobre.stages import STAGES, Date, PeriodEntry, StageFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import Location, path_text, read_document
from hpcfit.formats.schema import FiniteNumber, Id, NonNegative, Positive, Schema, SignedId, parse, rule_error
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.anticipation import Anticipation, LateDelivery
from hpcfit.hydrothermal.entities import NOWHERE
from hpcfit.model.arrays import Floats

_POST_STUDY = "post_study_stages.json"
_STAGES_KEY = "post_study_thermal_stages"
_LATE_BOUNDS = WindowKind("", "thermals", "post_study_bounds", "thermal_id", COMMITMENTS.entry)
_ROUNDING_H = 1e-6


class LateStageEntry(Schema):
    """A stage after the study, as Cobre gives it."""

    start_date: Date
    duration_hours: Positive


class DatedLateStageEntry(PeriodEntry):
    """A stage after the study, as Novomodelo gives it."""

    id: SignedId


class LateBoundsEntry(LimitsSpec):
    """The range and the cost of a plant's output in a stage after the study, which either key may name."""

    thermal_id: Id | None = None
    post_study_stage_index: Id | None = None
    stage_id: SignedId | None = None
    cost_per_mwh: FiniteNumber
    min_mw: NonNegative
    max_mw: NonNegative

    @model_validator(mode="after")
    def _check_stage(self) -> Self:
        if (self.post_study_stage_index is None) == (self.stage_id is None):
            raise rule_error("it must name its stage once", "post_study_stage_index or stage_id")
        return self


class PostStudySpec(Schema):
    """Cobre's file of the stages after the study."""

    stages: list[LateStageEntry]
    thermal_bounds: list[Any] | None = None


class _LateStages(NamedTuple):
    hours: list[float]
    indices: dict[int, int]  # by the number that bounds give them
    file: str
    bounds: list[tuple[Location, int | None, Any]]  # each with its place and its plant's id


def read_anticipation(
    thermals: EntityFile[ThermalEntry], stages: StageFile, calendar: Calendar, annual_discount_rate: float
) -> ListedComponent:
    """Read the decisions ahead. The discount rate is the one that holds after the study."""
    late = _read_late_stages(thermals.context, stages)
    hours = np.append(calendar.stage_hours, late.hours)
    decided_in = np.array([_deciding_stages(plant, hours) for plant in thermals.entries], dtype=np.int64)
    decided_in = decided_in.reshape(len(thermals.entries), len(hours))
    stage_count = len(calendar.stages)
    decided_in[decided_in >= stage_count] = NOWHERE

    late_factors = calendar.discount_factors_after(late.hours, annual_discount_rate)
    deliveries = []
    for plant, index, bounds in _late_bounds(thermals, late):
        decider = int(decided_in[plant, stage_count + index])
        if decider != NOWHERE:
            cost = bounds.cost_per_mwh * late.hours[index] * late_factors[index]
            deliveries.append(
                LateDelivery(plant, decider, index, late.hours[index], bounds.min_mw, bounds.max_mw, cost)
            )
    anticipation = Anticipation(
        entities=thermals.entities,
        committed_mw=_committed_mw(thermals, calendar),
        decided_in=decided_in[:, :stage_count],
        late_deliveries=sorted(deliveries),
    )
    return ListedComponent(component=anticipation, listed=thermals)


def _deciding_stages(plant: ThermalEntry, hours: Floats) -> list[int]:
    """Return the stage that decides each stage's output, or NOWHERE if that is before the study."""
    lead = plant.anticipated_config
    if lead is None:
        return [NOWHERE] * len(hours)
    if lead.lead_stages is not None:
        return [max(stage - lead.lead_stages, NOWHERE) for stage in range(len(hours))]
    assert lead.lead_time_hours is not None
    edges_h = np.append(0.0, np.cumsum(hours))
    moments_h = edges_h[1:] - lead.lead_time_hours - _ROUNDING_H  # on a boundary, the earlier stage decides
    return [int(stage) for stage in np.searchsorted(edges_h, moments_h) - 1]


def _committed_mw(thermals: EntityFile[ThermalEntry], calendar: Calendar) -> Floats:
    context = thermals.context
    committed_mw = np.full((len(thermals.entries), len(calendar.stages)), np.nan)
    for thermal_id, windows in read_windows(context, COMMITMENTS).items():
        file, place = windows[0].file, windows[0].place
        thermals.check_reference(thermal_id, file, place)
        plant = thermals.entities.positions.get(thermal_id)
        if plant is None:
            continue
        if thermals.entries[plant].anticipated_config is None:
            context.error(file, place, "the thermal plant is not anticipated", found=thermal_id)
        for position, stage in enumerate(calendar.stages):
            assert stage.start is not None and stage.end is not None
            mean_mw, covered_share = mean_over(windows, stage.start, stage.end)
            if covered_share > 1 - 1e-9:
                committed_mw[plant, position] = mean_mw
            elif covered_share > 0:
                context.error(
                    file, place, f"the commitments of thermal {thermal_id} cover only part of stage {stage.id}"
                )
    return committed_mw


def _read_late_stages(context: ReadContext, stages: StageFile) -> _LateStages:
    if context.exists(_POST_STUDY):
        document = read_document(context, _POST_STUDY) or {"stages": []}
        spec = parse(context, _POST_STUDY, PostStudySpec, {key: document[key] for key in document.keys() - {"$schema"}})
        hours = [stage.duration_hours for stage in spec.stages] if spec else []
        listed = (spec.thermal_bounds or []) if spec else []
        bounds: list[tuple[Location, int | None, Any]] = [
            (("thermal_bounds", index), None, data) for index, data in enumerate(listed)
        ]
        return _LateStages(hours, {index: index for index in range(len(hours))}, _POST_STUDY, bounds)

    listed = stages.document.get(_STAGES_KEY) or []
    if not isinstance(listed, list):
        context.error(STAGES, _STAGES_KEY, "wrong type of value", expected="a list")
        listed = []
    parsed = [
        parse(context, STAGES, DatedLateStageEntry, data, (_STAGES_KEY, index)) for index, data in enumerate(listed)
    ]
    entries = sorted((entry for entry in parsed if entry), key=lambda entry: entry.start_date)
    hours = [(entry.end_date - entry.start_date).total_seconds() / 3600 for entry in entries]
    bounds = list(listed_entries(context, _LATE_BOUNDS)) if len(entries) == len(parsed) else []
    return _LateStages(hours, {entry.id: index for index, entry in enumerate(entries)}, BOUNDARY_CONDITIONS, bounds)


def _late_bounds(thermals: EntityFile[ThermalEntry], late: _LateStages) -> Sequence[tuple[int, int, LateBoundsEntry]]:
    """Return each valid entry of bounds, after the positions of its plant and of its stage after the study."""
    context = thermals.context
    found = {}
    for location, owner_id, data in late.bounds:
        entry, place = parse(context, late.file, LateBoundsEntry, data, location), path_text(location)
        if entry is None:
            continue
        thermal_id = entry.thermal_id if owner_id is None else owner_id
        number = entry.post_study_stage_index if entry.stage_id is None else entry.stage_id
        thermals.check_reference(thermal_id, late.file, f"{place}.thermal_id" if owner_id is None else place)
        if thermal_id is None:
            context.error(late.file, f"{place}.thermal_id", "a required value is missing")
        elif number not in late.indices:
            context.error(late.file, place, "no such stage after the study", found=number)
        elif (thermal_id, number) in found:
            context.error(late.file, place, "duplicate bounds", expected="one entry for each plant and stage")
        elif thermal_id in thermals.entities.positions:
            found[thermal_id, number] = thermals.entities.positions[thermal_id], late.indices[number], entry
    return list(found.values())
