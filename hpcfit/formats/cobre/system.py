"""The rest of a case: all that a dispatch needs beyond the study."""

from hpcfit.formats.cobre.anticipation import read_anticipation
from hpcfit.formats.cobre.boundary import INITIAL_CONDITIONS
from hpcfit.formats.cobre.case import Case
from hpcfit.formats.cobre.configuration import read_config, read_inflow_method
from hpcfit.formats.cobre.entities import read_entities
from hpcfit.formats.cobre.generic import read_constraints
from hpcfit.formats.cobre.network import BUSES, THERMALS, ThermalEntry, read_buses, read_lines, read_thermals
from hpcfit.formats.cobre.operation import read_operation
from hpcfit.formats.cobre.penalties import read_penalties
from hpcfit.formats.cobre.policy_graph import PolicyGraphSpec, check_chain, read_nodes, read_policy_graph
from hpcfit.formats.cobre.solver import BOUNDARY_CONDITIONS
from hpcfit.formats.cobre.stages import STAGES
from hpcfit.formats.cobre.supplies import read_contracts, read_pumping_stations, read_sources
from hpcfit.formats.cobre.uncertainty import RandomSources
from hpcfit.formats.cobre.unsupported import refuse_unsupported
from hpcfit.formats.context import ReadContext
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.anticipation import Anticipation
from hpcfit.hydrothermal.system import System


def read_system(case: Case) -> System:
    """Read every component of a case, and note all the faults in its context.

    Returns
    -------
    System
        A plain value that can be pickled. It is fit for use only if the context has no errors.
    """
    context = case.context
    _check_needed_files(context)
    config = read_config(context)
    refuse_unsupported(context, config)
    graph = read_policy_graph(context, case.stages)
    check_chain(context, case.stages, graph)
    random = RandomSources(case, config, read_nodes(context, case.stages, graph))
    inflow_method = read_inflow_method(context, config)
    calendar = _calendar(case, graph)
    penalties = read_penalties(context)

    buses = read_buses(context, calendar, penalties, random)
    thermal_file = read_entities(context, THERMALS, "thermals", "thermal", ThermalEntry)
    anticipation = read_anticipation(thermal_file, case.stages, calendar, graph.annual_discount_rate)
    assert isinstance(anticipation.component, Anticipation)
    thermals = read_thermals(thermal_file, buses.listed, calendar, anticipation.component.committed_mw)
    lines = read_lines(buses.listed, calendar, penalties)
    hydros = read_operation(case, buses.listed, calendar, penalties, inflow_method)
    sources = read_sources(buses.listed, calendar, penalties, random)
    pumping = read_pumping_stations(buses.listed, hydros.listed, calendar)
    contracts = read_contracts(buses.listed, calendar)

    # This list registers a component, for the LP and for the constraints alike. The buses follow all that feed them.
    registered = [hydros, thermals, anticipation, lines, sources, pumping, contracts, buses]

    components = [source.component for source in registered]
    components.append(read_constraints(case, calendar, registered))
    return System(calendar=calendar, components=tuple(components), uncertainty=random.uncertainty())


def _check_needed_files(context: ReadContext) -> None:
    cause = "the file is missing, and a dispatch needs it"
    if not context.exists(BUSES):
        context.error(BUSES, "", cause)
    if not context.exists(INITIAL_CONDITIONS) and not context.exists(BOUNDARY_CONDITIONS):
        context.error(INITIAL_CONDITIONS, "", cause)


def _calendar(case: Case, graph: PolicyGraphSpec) -> Calendar:
    """Give each stage its own discount rate, else that of the transition which leaves it, else the graph's."""
    transition_rates = graph.rates_by_stage()
    rates = []
    are_chronological = []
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
        are_chronological.append(entry.block_mode == "chronological")
    return Calendar(stages=case.stages.stages, annual_discount_rates=rates, are_chronological=are_chronological)
