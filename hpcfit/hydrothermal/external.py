"""A case's own scenarios: tables of values by stage and scenario, and the nodes that join them into paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats, Ints


class ScenarioNode(NamedTuple):
    """One way in which a stage may turn out. Each child is the position of a node, with its probability."""

    stage: int
    scenario_id: int | None
    children: tuple[tuple[int, float], ...]


class ScenarioPath(NamedTuple):
    """The id of a scenario in each stage, where None stands for the mean of them all."""

    scenario_ids: tuple[int | None, ...]
    probability: float


def node_probabilities(nodes: Sequence[ScenarioNode]) -> Floats:
    """Return the probability of reaching each node. They are in order of stage."""
    is_first = np.array([node.stage == 0 for node in nodes])
    probabilities = is_first / is_first.sum()
    for position, node in enumerate(nodes):
        for child, probability in node.children:
            probabilities[child] += probabilities[position] * probability
    return np.asarray(probabilities)


def paths_through(nodes: Sequence[ScenarioNode]) -> Iterator[ScenarioPath]:
    """Yield every path from the first stage to the last."""
    roots = [position for position, node in enumerate(nodes) if node.stage == 0]
    waiting: list[tuple[int, ScenarioPath]] = [(root, ScenarioPath((), 1 / len(roots))) for root in reversed(roots)]
    while waiting:
        position, before = waiting.pop()
        node = nodes[position]
        path = before._replace(scenario_ids=(*before.scenario_ids, node.scenario_id))
        if not node.children:
            yield path
        for child, probability in reversed(node.children):
            waiting.append((child, path._replace(probability=path.probability * probability)))


@dataclass(frozen=True, kw_only=True, eq=False)
class ExternalValues:
    """One quantity in all of a case's scenarios.

    Attributes
    ----------
    scenario_ids
        In rising order.
    values
        By scenario, entity and stage. It is NaN where a stage lacks the scenario, or the table lacks the entity.
    """

    scenario_ids: Ints
    values: Floats

    @property
    def is_in_stage(self) -> Floats:
        """By scenario and stage, 1 where the stage has the scenario, and else 0."""
        return np.asarray(np.isfinite(self.values).any(axis=1), dtype=np.float64)

    def mean(self, nodes: Sequence[ScenarioNode]) -> Floats:
        """Return the mean by entity and stage: by the nodes' probabilities, or with equal weights if there are none."""
        weights = self.is_in_stage / np.maximum(self.is_in_stage.sum(axis=0), 1)
        if nodes:
            equal_weights, weights = weights, np.zeros(weights.shape)
            for node, probability in zip(nodes, node_probabilities(nodes), strict=True):
                own = (
                    equal_weights[:, node.stage] if node.scenario_id is None else self.scenario_ids == node.scenario_id
                )
                weights[:, node.stage] += probability * own
        mean = np.sum(np.nan_to_num(self.values) * weights[:, None, :], axis=0)
        return np.where(np.isfinite(self.values).any(axis=0), mean, np.nan)

    @cached_property
    def _plain_mean(self) -> Floats:
        return self.mean(())

    def along(self, path: ScenarioPath) -> Floats:
        """Return the values of one path, by entity and stage. A stage that lacks its scenario gives its mean."""
        values = self._plain_mean.copy()
        for stage, scenario_id in enumerate(path.scenario_ids):
            (chosen,) = np.nonzero(self.scenario_ids == scenario_id)
            if len(chosen) and np.isfinite(self.values[chosen[0], :, stage]).any():
                values[:, stage] = self.values[chosen[0], :, stage]
        return values
