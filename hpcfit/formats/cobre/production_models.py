"""`system/hydro_production_models.json`: which entry governs each plant in each stage."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from hpcfit.formats.cobre.hydros import HYDROS, HydroFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import (
    AxisPoints,
    Count,
    Id,
    NonNegative,
    Positive,
    Schema,
    SignedId,
    parse,
    peek_id,
    read_list,
)
from hpcfit.model.limits import MAX_AXIS_POINTS, MAX_SAMPLES
from hpcfit.model.settings import Reduction
from hpcfit.model.study import ProductionModel, Stage

MODELS = "system/hydro_production_models.json"
_REDUCTION_KEY = "fpha_plane_reduction"
Percent = Annotated[float, Field(ge=0, le=100)]


class ReductionSpec(Schema):
    """How neighbouring planes are merged, in a case or in a run profile."""

    method: Literal["none", "angle", "distance"]
    tolerance_deg: Annotated[float, Field(ge=0, le=90)] | None = None
    tolerance_pct: NonNegative | None = None
    n_samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES)] | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        keys_by_method = {"none": (), "angle": ("tolerance_deg",), "distance": ("tolerance_pct", "n_samples")}
        self.check_keys_of_kind(self.method, keys_by_method[self.method])
        return self

    def reduction(self) -> Reduction:
        """Convert to the form that a fit takes."""
        tolerance = self.tolerance_deg if self.method == "angle" else self.tolerance_pct
        return Reduction(method=self.method, tolerance=tolerance or 0.0, samples=self.n_samples or 0)


class FittingWindowSpec(Schema):
    """The range of storage for a fit. Each end is a volume, or a share of the useful storage."""

    volume_min_hm3: NonNegative | None = None
    volume_max_hm3: NonNegative | None = None
    volume_min_percentile: Percent | None = None
    volume_max_percentile: Percent | None = None


class FphaSpec(Schema):
    """Whether a plant's planes are computed or given, and on what grid they are computed."""

    source: Literal["computed", "precomputed"]
    volume_discretization_points: Annotated[int, Field(ge=1, le=MAX_AXIS_POINTS)] | None = None
    turbine_discretization_points: AxisPoints | None = None
    spillage_discretization_points: AxisPoints | None = None  # the secant always takes 9
    max_planes_per_hydro: Count | None = None
    fitting_window: FittingWindowSpec | None = None
    turbined_fit_max_m3s: Positive | None = None
    spillage_fit_max_m3s: Positive | None = None


class ReferenceVolumeSpec(Schema):
    """The storage at which productivity is stated: a volume, or a share of the useful storage."""

    volume_hm3: Positive | None = None
    percentile: Annotated[float, Field(ge=0, le=1)] | None = None


class ModelEntry(Schema):
    """How a plant makes power, in the stages that this entry governs."""

    model: ProductionModel
    fpha_config: FphaSpec | None = None
    reference_volume: ReferenceVolumeSpec | None = None
    productivity_mw_per_m3s: NonNegative | None = None
    productivity_override: NonNegative | None = None  # Cobre 0.5 and before


class StageRangeEntry(ModelEntry):
    """A model for these stages, both included. With no end it runs to the last one."""

    start_stage_id: SignedId
    end_stage_id: SignedId | None = None


class SeasonEntry(ModelEntry):
    """A model for every stage of one season."""

    season_id: Id


class SelectionEntry(Schema):
    """One plant's models, by range of stages or by season."""

    hydro_id: Id
    selection_mode: Literal["stage_ranges", "seasonal"]
    stage_ranges: list[StageRangeEntry] | None = None
    seasons: list[SeasonEntry] | None = None
    default_model: ProductionModel | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed = ("default_model", "seasons") if self.selection_mode == "seasonal" else ("stage_ranges",)
        self.check_keys_of_kind(self.selection_mode, needed)
        return self


class PlacedModel(NamedTuple):
    """A model's entry, and where it stands in the file."""

    place: str
    entry: ModelEntry


@dataclass(frozen=True, kw_only=True)
class PlantModels:
    """One plant's models, and which of them governs each stage."""

    place: str
    models: list[PlacedModel]
    model_of_stage: list[int | None]  # for each stage, a position in `models`; None where no range covers it


@dataclass
class ModelFile:
    """The production models of a case, as far as they could be read."""

    read_ids: set[int] = field(default_factory=set)
    reduction: Reduction = field(default_factory=Reduction)
    faulty_ids: set[int] = field(default_factory=set)
    has_all_ids: bool = True

    def is_unreadable(self, hydro_id: int) -> bool:
        """Tell whether a faulty entry is this plant's, or might be."""
        if hydro_id in self.read_ids:
            return False
        return hydro_id in self.faulty_ids or not self.has_all_ids


def read_production_models(
    context: ReadContext, hydros: HydroFile, stages: Sequence[Stage], take: Callable[[int, PlantModels], None]
) -> ModelFile:
    """Read each plant's models, assign them to the stages, and call `take` with them and its id.

    The file may be absent. It may also have an entry for every plant and stage, so none is kept here.
    """
    if not context.exists(MODELS):
        return ModelFile()
    document = read_list(context, MODELS, "production_models", _REDUCTION_KEY)
    if document is None:
        return ModelFile(has_all_ids=False)

    models = ModelFile()
    if document.get(_REDUCTION_KEY) is not None:
        reduction = parse(context, MODELS, ReductionSpec, document[_REDUCTION_KEY], (_REDUCTION_KEY,))
        if reduction is not None:
            models.reduction = reduction.reduction()

    listed: list[Any] = document["production_models"]
    for position, data in enumerate(listed):
        place = f"production_models[{position}]"
        hydro_id = peek_id(data, "hydro_id")
        selection = parse(context, MODELS, SelectionEntry, data, ("production_models", position), hydro_id)
        listed[position] = None  # the file can be large, so its JSON is freed as it is parsed
        if hydro_id is None:
            models.has_all_ids = False
        elif hydros.lacks(hydro_id):
            context.error(MODELS, f"{place}.hydro_id", "no such plant", found=hydro_id, expected=f"an id from {HYDROS}")
        elif hydro_id in models.read_ids:
            context.error(MODELS, place, "duplicate entry", plant=hydro_id, expected="one for each plant")
        elif selection is None:
            models.faulty_ids.add(hydro_id)
        else:
            assign = _assign_by_season if selection.selection_mode == "seasonal" else _assign_by_range
            models.read_ids.add(hydro_id)
            take(hydro_id, assign(context, selection, place, stages))
    return models


def _assign_by_range(
    context: ReadContext, selection: SelectionEntry, place: str, stages: Sequence[Stage]
) -> PlantModels:
    """Go through the ranges in order of their start, and give each the stages that no earlier one has."""
    hydro_id = selection.hydro_id
    ranges = selection.stage_ranges or []
    models = [PlacedModel(f"{place}.stage_ranges[{position}]", entry) for position, entry in enumerate(ranges)]
    stage_ids = [stage.id for stage in stages]
    model_of_stage: list[int | None] = [None] * len(stages)

    covered_until_id = -math.inf
    furthest_range = 0  # the position of the range that reaches that stage
    for position in sorted(range(len(ranges)), key=lambda position: ranges[position].start_stage_id):
        start_id = ranges[position].start_stage_id
        end_id = ranges[position].end_stage_id
        last_id = math.inf if end_id is None else end_id
        if last_id < start_id:
            end_place = f"{models[position].place}.end_stage_id"
            cause = "the range ends before it starts"
            context.error(MODELS, end_place, cause, plant=hydro_id, found=end_id, expected=f"at least {start_id}")
        elif start_id <= covered_until_id:
            start_place = f"{models[position].place}.start_stage_id"
            cause = f"the range overlaps stage_ranges[{furthest_range}]"
            expected = "each stage in one range"
            context.error(MODELS, start_place, cause, plant=hydro_id, found=start_id, expected=expected)

        first_free_id = max(start_id, covered_until_id + 1)
        for stage_position in range(bisect_left(stage_ids, first_free_id), bisect_right(stage_ids, last_id)):
            model_of_stage[stage_position] = position
        if last_id > covered_until_id:
            covered_until_id = last_id
            furthest_range = position
    return PlantModels(place=place, models=models, model_of_stage=model_of_stage)


def _assign_by_season(
    context: ReadContext, selection: SelectionEntry, place: str, stages: Sequence[Stage]
) -> PlantModels:
    """Give each stage the model of its season, or else the default one."""
    models = []
    model_of_season: dict[int | None, int] = {}
    for position, season in enumerate(selection.seasons or []):
        season_place = f"{place}.seasons[{position}]"
        models.append(PlacedModel(season_place, season))
        if season.season_id in model_of_season:
            id_place = f"{season_place}.season_id"
            context.error(MODELS, id_place, "duplicate season", plant=selection.hydro_id, found=season.season_id)
        else:
            model_of_season[season.season_id] = position
    if models and stages and all(stage.season_id is None for stage in stages):
        cause = "no stage has a season_id, so default_model serves throughout"
        context.warn(MODELS, f"{place}.seasons", cause, plant=selection.hydro_id)

    assert selection.default_model is not None  # a seasonal selection is refused without one
    default_position = len(models)
    models.append(PlacedModel(f"{place}.default_model", ModelEntry(model=selection.default_model)))
    model_of_stage: list[int | None] = [model_of_season.get(stage.season_id, default_position) for stage in stages]
    return PlantModels(place=place, models=models, model_of_stage=model_of_stage)
