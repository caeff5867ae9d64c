"""Puts the page together: one file, with its script, style and plotting library inside."""

from collections.abc import Sequence
from pathlib import Path

from hpcfit.model.faults import Fault, printable
from hpcfit.model.study import Study
from hpcfit.reporting.charts import DispatchView
from hpcfit.reporting.payload import build_payload
from hpcfit.reporting.verdict import GOOD_RMS_PCT, POOR_RMS_PCT, Candidate

_PAGE = Path(__file__).parent / "page"


def render_report(
    study: Study,
    candidates: Sequence[Candidate],
    dispatch: DispatchView | None,
    warnings: Sequence[Fault],
    version: str,
) -> str:
    import jinja2
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["printable"] = printable
    payload, stride = build_payload(study, candidates, dispatch.number_count if dispatch else 0)
    if dispatch:
        payload["dispatch"] = {"axis": dispatch.axis, "axisTitle": dispatch.axis_title, "views": dispatch.views}
    first = candidates[0].plants
    shown = {plant_id for candidate in candidates for plant_id in candidate.plants}
    worst_first = sorted(shown, key=lambda key: (-first[key].rms_pct if key in first else -float("inf"), key))
    return environment.get_template("report.html").render(
        title=study.path.resolve().name,
        version=version,
        study=study,
        candidates=candidates,
        plants=[study.plants_by_id[plant_id] for plant_id in worst_first],
        has_lower=any(candidate.planes.lower_counts.any() for candidate in candidates),
        limits={"good": GOOD_RMS_PCT, "poor": POOR_RMS_PCT},
        stride=stride,
        dispatch=dispatch,
        warnings=[str(warning) for warning in warnings],
        payload=payload,
        plotly=get_plotlyjs(),
    )
