"""The rest of a case: all that a dispatch needs beyond the study."""

from typing import Any

from hpcfit.formats.cobre.case import Case
from hpcfit.formats.cobre.generic import read_constraints
from hpcfit.formats.cobre.network import BUSES, read_buses, read_lines, read_thermals
from hpcfit.formats.cobre.operation import read_operation
from hpcfit.formats.cobre.penalties import read_penalties
from hpcfit.formats.cobre.solver import BOUNDARY_CONDITIONS
from hpcfit.formats.cobre.stages import STAGES, DiscountRate
from hpcfit.formats.cobre.uncertainty import read_uncertainty
from hpcfit.formats.cobre.unsupported import CONFIG, refuse_unsupported
from hpcfit.formats.cobre.water import INITIAL_CONDITIONS
from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.schema import Schema, SignedId, nested_value, parse
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.hydros.data import INFLOW_METHODS
from hpcfit.hydrothermal.system import System
from hpcfit.model.faults import suggest

# The rest of the configuration steers only the solver's algorithm.
_MODELING_KEYS = {"cost_scale_factor", "inflow_non_negativity", "inflow_residual"}


class TransitionEntry(Schema):
    """One edge of the policy graph."""

    source_id: SignedId
    target_id: SignedId
    probability: float = 1.0
    annual_discount_rate_override: DiscountRate | None = None


class PolicyGraphSpec(Schema):
    """How the stages follow each other. A dispatch takes only its discount rates."""

    type: str = "finite_horizon"
    annual_discount_rate: DiscountRate = 0.0
    transitions: list[TransitionEntry] | None = None
    nodes: Any = None


def read_system(case: Case) -> System:
    """Read every component of a case, and note all the faults in its context.

    Returns
    -------
    System
        A plain value that can be pickled. It is fit for use only if the context has no errors.
    """
    context = case.context
    _check_needed_files(context)
    config = read_document(context, CONFIG) if context.exists(CONFIG) else None
    refuse_unsupported(case, config)
    inflow_method = _read_inflow_method(context, config)
    calendar = _read_calendar(case)
    penalties = read_penalties(context)

    buses, loads_have_variance = read_buses(context, calendar, penalties)
    thermals = read_thermals(buses.listed, calendar)
    lines = read_lines(buses.listed, calendar, penalties)
    hydros = read_operation(case, buses.listed, calendar, penalties, inflow_method)

    # This list registers a component, for the LP and for the constraints alike. The buses follow all that feed them.
    registered = [hydros, thermals, lines, buses]

    components = [source.component for source in registered]
    components.append(read_constraints(case, calendar, registered))
    uncertainty = read_uncertainty(case, config, loads_have_variance)
    return System(calendar=calendar, components=tuple(components), uncertainty=uncertainty)


def _check_needed_files(context: ReadContext) -> None:
    cause = "the file is missing, and a dispatch needs it"
    if not context.exists(BUSES):
        context.error(BUSES, "", cause)
    if not context.exists(INITIAL_CONDITIONS) and not context.exists(BOUNDARY_CONDITIONS):
        context.error(INITIAL_CONDITIONS, "", cause)


def _read_inflow_method(context: ReadContext, config: dict[str, Any] | None) -> str | None:
    """Return the case's way of handling negative inflows, or None if it leaves that to its solver."""
    modeling = nested_value(config, "modeling")
    if isinstance(modeling, dict):
        for key in sorted(modeling.keys() - _MODELING_KEYS):
            context.warn(CONFIG, f"modeling.{key}", f'the unknown key "{key}" is ignored')
    given = nested_value(modeling, "inflow_non_negativity", "method")
    if not given:
        return None
    method = str(given)
    if method not in INFLOW_METHODS:
        place = "modeling.inflow_non_negativity.method"
        context.error(CONFIG, place, "unknown value", found=method, expected=suggest(method, INFLOW_METHODS))
    return method


def _read_calendar(case: Case) -> Calendar:
    """Give each stage its own discount rate, else that of the transition which leaves it, else the graph's."""
    document = case.stages.document.get("policy_graph", {})
    graph = parse(case.context, STAGES, PolicyGraphSpec, document, ("policy_graph",)) or PolicyGraphSpec()
    transition_rates = {edge.source_id: edge.annual_discount_rate_override for edge in graph.transitions or []}
    rates = []
    for stage in case.stages.stages:
        place, entry = case.stages.entries[stage.id]
        if not entry.blocks:
            case.context.error(STAGES, f"{place}.blocks", "the stage has no blocks, and a dispatch needs their hours")
        rate = entry.annual_discount_rate_override
        if rate is None:
            rate = transition_rates.get(stage.id)
        if rate is None:
            rate = graph.annual_discount_rate
        rates.append(rate)
    return Calendar(stages=case.stages.stages, annual_discount_rates=rates)
