"""Reads what is random in a case."""

from itertools import pairwise
from typing import Any

import numpy as np

from hpcfit.formats.cobre.case import Case
from hpcfit.formats.cobre.plant_tables import HISTORY
from hpcfit.formats.cobre.stages import STAGES
from hpcfit.formats.cobre.unsupported import CONFIG
from hpcfit.formats.cobre.water import INFLOWS
from hpcfit.formats.schema import nested_value
from hpcfit.formats.tables import find_table
from hpcfit.hydrothermal.uncertainty import Uncertainty

_UNSUPPORTED_TABLES = {
    "scenarios/inflow_ar_coefficients": "autoregressive inflows",
    "scenarios/inflow_annual_component": "autoregressive inflows",
    "scenarios/external_inflow_scenarios": "external scenarios",
    "scenarios/external_load_scenarios": "external scenarios",
    "scenarios/external_ncs_scenarios": "external scenarios",
}


def read_uncertainty(case: Case, config: dict[str, Any] | None, loads_have_variance: bool) -> Uncertainty:
    """Note each kind of randomness that a dispatch lacks, and say what it takes the means of."""
    for stem, feature in _UNSUPPORTED_TABLES.items():
        for file in find_table(case.context, stem):
            case.context.unsupported(file, "", feature)
    _refuse_policy_graph(case)
    for place, entry in case.stages.entries.values():
        if entry.risk_measure not in (None, "expectation"):
            case.context.unsupported(STAGES, f"{place}.risk_measure", "a risk measure")
    _refuse_scenario_sources(case, config)
    _refuse_estimated_inflows(case, config)
    has_variance = loads_have_variance or bool(np.any(case.inflow_table["std_m3s"] > 0))
    return Uncertainty(
        note="The case has variance; its mean inflows and loads were dispatched." if has_variance else None
    )


def _refuse_policy_graph(case: Case) -> None:
    """Refuse any graph but a chain, in which each stage is sure to be followed by the next."""
    context = case.context
    graph = nested_value(case.stages.document, "policy_graph")
    if nested_value(graph, "type") not in (None, "finite_horizon"):
        context.unsupported(STAGES, "policy_graph.type", "a cyclic policy graph")
    if nested_value(graph, "nodes"):
        context.unsupported(STAGES, "policy_graph.nodes", "a graph of nodes")

    transitions = nested_value(graph, "transitions")
    if not isinstance(transitions, list) or not case.stages.is_complete:
        return
    # A list and not a set, since a faulty id may be a value that cannot be hashed
    chain = list(pairwise(stage.id for stage in case.stages.stages))
    for index, edge in enumerate(transitions):
        is_in_chain = (nested_value(edge, "source_id"), nested_value(edge, "target_id")) in chain
        is_certain = nested_value(edge, "probability") in (None, 1)
        if not (is_in_chain and is_certain):
            context.unsupported(STAGES, f"policy_graph.transitions[{index}]", "a branching or cyclic policy graph")


def _refuse_scenario_sources(case: Case, config: dict[str, Any] | None) -> None:
    def refuse_scheme(file: str, document: dict[str, Any] | None, *keys: str) -> None:
        scheme = nested_value(document, *keys)
        if scheme in ("historical", "external"):
            case.context.unsupported(file, ".".join(keys), f"{scheme} scenarios")

    refuse_scheme(STAGES, case.stages.document, "scenario_source", "sampling_scheme")
    for phase in ("training", "simulation"):
        for quantity in ("inflow", "load", "ncs"):
            refuse_scheme(CONFIG, config, phase, "scenario_source", quantity, "scheme")


def _refuse_estimated_inflows(case: Case, config: dict[str, Any] | None) -> None:
    """Refuse a history from which the solver would estimate the inflows' means, or their autoregression."""
    context = case.context
    for file in find_table(context, HISTORY):
        if not case.inflow_table.file:
            context.unsupported(file, "", f"inflows estimated from history (give their means in {INFLOWS})")
        elif config is not None and nested_value(config, "estimation", "max_order") != 0:
            feature = "autoregressive inflows estimated from history (set max_order to 0)"
            context.unsupported(CONFIG, "estimation.max_order", feature)
