"""What the report says of the operating points: its leading figures, the plants in order, and the points to draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.fitting.point_errors import Judgement, PointErrors
from hpcfit.fitting.point_summary import PointSummary
from hpcfit.model.arrays import Floats
from hpcfit.model.plant import Plant
from hpcfit.model.study import Study

SOURCES_LABEL = "As it ran, with its own planes"
MOST_POINTS_DRAWN = 24  # of each set


class JudgedAtPoints(NamedTuple):
    """The sources' own generation, which has no `candidate`, or the planes of the candidate at that position."""

    label: str
    candidate: int | None
    judgement: Judgement


def judged_at_points(errors: PointErrors, labels: Sequence[str]) -> list[JudgedAtPoints]:
    """Return all that could be judged, the sources first. `labels` are those of the candidates."""
    judged = []
    own = errors.of_sources()
    if own is not None:
        judged.append(JudgedAtPoints(SOURCES_LABEL, None, own))
    for position, label in enumerate(labels):
        judgement = errors.of_candidate(position)
        if judgement is not None:
            judged.append(JudgedAtPoints(label, position, judgement))
    return judged


@dataclass(frozen=True, kw_only=True)
class PointView:
    """The section of the page on the operating points."""

    study: Study
    sources: Sequence[str]
    judged: Sequence[JudgedAtPoints]
    summary: PointSummary

    @property
    def plants(self) -> list[Plant]:
        """The plants in order of the energy that the first of the judged misstates, the most first."""
        errors = self.judged[0].judgement.plants if self.judged else {}
        ordered_ids = sorted(errors, key=lambda plant_id: (-errors[plant_id].error_mw, plant_id))
        return [self.study.plants_by_id[plant_id] for plant_id in ordered_ids]

    def points_to_draw(self, plant_id: int, stage_id: int) -> Floats:
        """Return a set's heaviest cells, as rows of a weight, a storage and a turbined flow in the study's units."""
        study = self.study
        plant = list(study.plants_by_id).index(plant_id)
        points = self.summary.own_points(plant, study.stage_positions[stage_id])
        heaviest = np.argsort(-points[:, 0], kind="stable")[:MOST_POINTS_DRAWN]
        return np.asarray(points[heaviest, :3] / [1.0, study.units["volume"].size, study.units["flow"].size])
