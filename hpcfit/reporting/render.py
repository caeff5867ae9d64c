"""Puts the page together: one file, with its script, style and plotting library inside."""

import math
from collections.abc import Sequence
from pathlib import Path

from hpcfit.formats.study_format import format_of
from hpcfit.model.faults import Fault, group_by_cause, printable
from hpcfit.model.plant import Plant
from hpcfit.model.study import Study
from hpcfit.reporting.charts import DispatchView
from hpcfit.reporting.payload import build_payload
from hpcfit.reporting.point_view import PointView
from hpcfit.reporting.verdict import GOOD_RMS_PCT, POOR_OVER_PCT, POOR_RMS_PCT, Candidate
from hpcfit.reporting.wording import describe_group

_PAGE_FOLDER = Path(__file__).parent / "page"


def render_report(
    study: Study,
    candidates: Sequence[Candidate],
    points: PointView | None,
    dispatch: DispatchView | None,
    warnings: Sequence[Fault],
    version: str,
) -> str:
    """Return the HTML of a report on one or two candidates, and on any operating points and dispatch."""
    import jinja2
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE_FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["printable"] = printable

    payload = build_payload(study, candidates, points, numbers_elsewhere=dispatch.number_count if dispatch else 0)
    if dispatch:
        payload.content["dispatch"] = dispatch.payload()
    return environment.get_template("report.html").render(
        title=study.path.resolve().name,
        version=version,
        study=study,
        plant_noun=format_of(study).plant_noun,
        candidates=candidates,
        plants=_plants_worst_first(study, candidates),
        has_lower_planes=any(candidate.planes.lower_counts.any() for candidate in candidates),
        good_rms_pct=GOOD_RMS_PCT,
        poor_rms_pct=POOR_RMS_PCT,
        poor_over_pct=POOR_OVER_PCT,
        stage_stride=payload.stage_stride,
        points=points,
        dispatch=dispatch,
        warning_count=len(warnings),
        warnings_by_cause=[describe_group(group) for group in group_by_cause(warnings)],
        payload=payload.content,
        plotly=get_plotlyjs(),
    )


def _plants_worst_first(study: Study, candidates: Sequence[Candidate]) -> list[Plant]:
    """Order the measured plants by the first candidate's error. Those that it has no planes for are the worst."""
    rms_pct = {plant_id: math.inf for candidate in candidates for plant_id in candidate.plants}
    for plant_id, errors in candidates[0].plants.items():
        rms_pct[plant_id] = errors.rms_pct
    ordered_ids = sorted(rms_pct, key=lambda plant_id: (-rms_pct[plant_id], plant_id))
    return [study.plants_by_id[plant_id] for plant_id in ordered_ids]
