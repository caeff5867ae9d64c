"""`stages.json`: the study's stages and their blocks."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import Id, Positive, Schema, SignedId, parse, read_list, rule_error
from hpcfit.formats.tables.dates import parse_date
from hpcfit.model.study import Stage

STAGES = "stages.json"
DiscountRate = Annotated[float, Field(ge=0, le=1000)]
_HOURS_TOLERANCE = 0.25  # the share by which a stage's dates may disagree with its blocks, in telling day from month
_OTHER_KEYS = (
    "policy_graph",
    "season_definitions",
    "pre_study_stages",
    "scenario_source",
    "post_study_thermal_stages",
    "post_study_water_stages",
)


def _unambiguous_date(value: Any) -> datetime:
    moments = parse_date(value).distinct() if isinstance(value, str) else set()
    if not moments:
        raise rule_error("not a date", "YYYY-MM-DD")
    if len(moments) > 1:
        raise rule_error("the day and month could be swapped", "YYYY-MM-DD")
    return moments.pop()


Date = Annotated[datetime, BeforeValidator(_unambiguous_date)]


class StageBlockEntry(Schema):
    """A part of a stage with one level of load."""

    id: Id
    name: str = ""
    hours: Positive


class PeriodEntry(Schema):
    """Anything that lasts from one date up to another."""

    start_date: Date
    end_date: Date

    @field_validator("end_date")
    @classmethod
    def _check_after_start(cls, end: datetime, info: ValidationInfo) -> datetime:
        start = info.data.get("start_date")  # absent if it is faulty
        if start is not None and end <= start:
            noun = "stage" if "id" in cls.model_fields else "period"
            raise rule_error(f"the {noun} ends before it starts", f"a date after {start:%Y-%m-%d}")
        return end


class StageEntry(PeriodEntry):
    """One stage. A negative id marks a stage before the study."""

    id: SignedId
    season_id: Id | None = None
    blocks: list[StageBlockEntry] | None = None
    block_mode: Literal["parallel", "chronological"] = "parallel"
    annual_discount_rate_override: DiscountRate | None = None
    risk_measure: Any = None
    # These steer only Cobre's algorithm.
    num_openings: Any = None
    num_scenarios: Any = None
    sampling_method: Any = None
    state_variables: Any = None

    @field_validator("blocks")
    @classmethod
    def _check_distinct(cls, blocks: list[StageBlockEntry] | None) -> list[StageBlockEntry] | None:
        if blocks and len({block.id for block in blocks}) < len(blocks):
            raise rule_error("duplicate block id", "each id once in a stage")
        return blocks


class PlacedStage(NamedTuple):
    """A stage's entry, and where it stands in the file."""

    place: str
    entry: StageEntry


@dataclass
class StageFile:
    """The stages of a case, as far as they could be read.

    Attributes
    ----------
    stages
        The study's stages, in order of id.
    entries
        What the file says of each, by id.
    document
        The file's JSON.
    is_whole
        Whether every stage could be read.
    """

    stages: tuple[Stage, ...] = ()
    entries: dict[int, PlacedStage] = field(default_factory=dict)
    document: dict[str, Any] = field(default_factory=dict)
    is_complete: bool = False


def read_stages(context: ReadContext) -> StageFile:
    """Read the stages, passing over those before the study."""
    document = read_list(context, STAGES, "stages", *_OTHER_KEYS)
    if document is None:
        return StageFile()
    entries: dict[int, PlacedStage] = {}
    is_complete = True
    for position, data in enumerate(document["stages"]):
        place = f"stages[{position}]"
        _settle_date_order(data)
        entry = parse(context, STAGES, StageEntry, data, ("stages", position))
        if entry is None:
            is_complete = False
        elif entry.id in entries:
            is_complete = False
            expected = f"another than that of {entries[entry.id].place}"
            context.error(STAGES, f"{place}.id", "duplicate id", found=entry.id, expected=expected)
        elif entry.id >= 0:
            entries[entry.id] = PlacedStage(place=place, entry=entry)
    if is_complete and not entries:
        is_complete = False
        context.error(STAGES, "stages", "the study has no stage", expected="a stage with an id of 0 or more")
    stages = tuple(_stage_of(entries[stage_id].entry) for stage_id in sorted(entries))
    return StageFile(stages=stages, entries=entries, document=document, is_complete=is_complete)


def _settle_date_order(data: Any) -> None:
    """Rewrite dates such as 01/02/2031 in ISO form, if only one meaning makes the stage as long as its blocks."""
    try:
        block_hours = float(sum(block["hours"] for block in data["blocks"]))
        starts = parse_date(data["start_date"])
        ends = parse_date(data["end_date"])
    except (KeyError, TypeError, OverflowError):
        return  # the entry has no blocks, or has a fault that parsing it will name

    plausible_periods = set()
    for start, end in ((starts.day_first, ends.day_first), (starts.month_first, ends.month_first)):
        if start is not None and end is not None:
            stage_hours = (end - start).total_seconds() / 3600
            if abs(stage_hours - block_hours) < _HOURS_TOLERANCE * block_hours:
                plausible_periods.add((start, end))
    if len(plausible_periods) == 1:
        start, end = plausible_periods.pop()
        data["start_date"] = start.isoformat()
        data["end_date"] = end.isoformat()


def _stage_of(entry: StageEntry) -> Stage:
    blocks = sorted(entry.blocks or [], key=lambda block: block.id)
    return Stage(
        id=entry.id,
        season_id=entry.season_id,
        start=entry.start_date,
        end=entry.end_date,
        block_ids=tuple(block.id for block in blocks),
        block_hours=tuple(block.hours for block in blocks),
    )
