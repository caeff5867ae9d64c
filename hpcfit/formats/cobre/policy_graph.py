"""The policy graph of `stages.json`: how the stages follow each other, and the nodes that choose their scenarios."""

from collections import defaultdict
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from hpcfit.formats.cobre.stages import STAGES, DiscountRate, StageFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import Id, Schema, SignedId, parse
from hpcfit.hydrothermal.external import ScenarioNode

_WHOLE = 1e-6  # how nearly probabilities must add up to 1


class TransitionEntry(Schema):
    """One edge of the graph. It joins nodes if the graph has any, and else stages."""

    source_id: SignedId
    target_id: SignedId
    probability: Annotated[float, Field(ge=0, le=1)] = 1.0
    annual_discount_rate_override: DiscountRate | None = None


class NodeEntry(Schema):
    """One way in which a stage may turn out."""

    id: SignedId
    stage_id: SignedId
    scenario_id: Id | None = None
    label: str | None = None


class PolicyGraphSpec(Schema):
    """The whole graph."""

    type: str = "finite_horizon"
    annual_discount_rate: DiscountRate = 0.0
    transitions: list[TransitionEntry] | None = None
    nodes: list[NodeEntry] | None = None

    def rates_by_stage(self) -> dict[int, float | None]:
        """Return the discount rate of the transitions that leave each stage, by its id."""
        stage_of_node = {node.id: node.stage_id for node in self.nodes or []}
        return {
            stage_of_node.get(edge.source_id, edge.source_id): edge.annual_discount_rate_override
            for edge in self.transitions or []
        }


def read_policy_graph(context: ReadContext, stages: StageFile) -> PolicyGraphSpec:
    """Parse the graph. A faulty one gives a plain chain."""
    document = stages.document.get("policy_graph", {})
    return parse(context, STAGES, PolicyGraphSpec, document, ("policy_graph",)) or PolicyGraphSpec()


def check_chain(context: ReadContext, stages: StageFile, graph: PolicyGraphSpec) -> None:
    """Refuse a graph in which a stage is not sure to be followed by the next."""
    if graph.type != "finite_horizon":
        context.unsupported(STAGES, "policy_graph.type", "a cyclic policy graph")
    if not stages.is_complete:
        return
    chain = set(pairwise(stage.id for stage in stages.stages))
    stage_of_node = {node.id: node.stage_id for node in graph.nodes or []}
    for index, edge in enumerate(graph.transitions or []):
        ends = edge.source_id, edge.target_id
        if stage_of_node:
            is_next = tuple(map(stage_of_node.get, ends)) in chain or not set(ends) <= stage_of_node.keys()
        else:
            is_next = ends in chain and edge.probability == 1
        if not is_next:
            context.unsupported(STAGES, f"policy_graph.transitions[{index}]", "a branching or cyclic policy graph")


def read_nodes(context: ReadContext, stages: StageFile, graph: PolicyGraphSpec) -> list[ScenarioNode]:
    """Return the nodes in order of stage and id, or none if the graph has none or is faulty."""
    errors_before = context.error_count
    entries = sorted(graph.nodes or [], key=lambda node: (node.stage_id, node.id))
    stage_positions = {stage.id: position for position, stage in enumerate(stages.stages)}
    positions = {node.id: position for position, node in enumerate(entries)}
    if not entries or not stages.is_complete:
        return []
    if len(positions) < len(entries):
        context.error(STAGES, "policy_graph.nodes", "duplicate id", expected="each id once")
    if {node.stage_id for node in entries} != stage_positions.keys():
        context.error(STAGES, "policy_graph.nodes", "their stages are not the study's", expected="a node in each stage")

    children = defaultdict(list)
    for index, edge in enumerate(graph.transitions or []):
        for key in ("source_id", "target_id"):
            if getattr(edge, key) not in positions:
                place = f"policy_graph.transitions[{index}].{key}"
                context.error(STAGES, place, "no such node", found=getattr(edge, key))
        children[edge.source_id].append((positions.get(edge.target_id, 0), edge.probability))
    for node in entries:
        total = sum(probability for _, probability in children[node.id])
        if node.stage_id != entries[-1].stage_id and abs(total - 1) > _WHOLE:
            cause = f"the probabilities of the transitions from node {node.id} add up to {total:g}"
            context.error(STAGES, "policy_graph.transitions", cause, expected="1")
    if context.error_count > errors_before:
        return []
    return [
        ScenarioNode(stage_positions[node.stage_id], node.scenario_id, tuple(sorted(children[node.id])))
        for node in entries
    ]
