"""Opens a river model for a simulation, which needs every outflow but no goals, and no bounds."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfit.formats.context import ReadContext
from hpcfit.formats.river.model_file import read_river
from hpcfit.formats.river.study_format import FORMAT
from hpcfit.formats.study import DispatchInput
from hpcfit.formats.study_format import format_of_path
from hpcfit.model.faults import Fault, InputError, stage_list, suggest
from hpcfit.model.study import Study
from hpcfit.river.assembly import build_network
from hpcfit.river.curves import uses_previous_outflow
from hpcfit.river.description import River
from hpcfit.river.goal import Policy
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.optional_slots import why_slot_is_missing
from hpcfit.river.statements import visible_slots


class SimulationInput(NamedTuple):
    """A study, with its warnings and the hashes of its files, and its river."""

    study: Study
    river: River


def read_for_simulation(path: Path, allow_unknown: bool = False) -> SimulationInput:
    """Read a river model, all but its goals. Raise `InputError` with every fault."""
    if format_of_path(path) is not FORMAT:
        raise InputError(Fault(str(path), "only a river model can be simulated", expected="its TOML file"))
    model = read_river(path, allow_unknown)
    context = model.fields.context
    context.raise_errors()
    assert model.river is not None
    _check_river(context, path.name, model.river)
    context.raise_errors()
    study = replace(model.study, input_hashes=dict(sorted(context.hashes.items())), warnings=context.faults)
    return SimulationInput(study, model.river)


def prepare_for_simulation(study: Study, allow_unknown: bool = False) -> SimulationInput:
    """Return the river of a study in memory. The files are read again only if the study could not be dispatched."""
    held = study.dispatch_input
    if isinstance(held, DispatchInput) and isinstance(held.data, Policy):
        context = ReadContext(study.path.parent)
        river = replace(held.data.river, slots_in_goals=frozenset())  # a simulation knows no goals
        _check_river(context, study.path.name, river)
        context.raise_errors()
        return SimulationInput(study, river.with_plants(study.plants))

    on_disk = read_for_simulation(study.path, allow_unknown)
    if on_disk.study.input_hashes == study.input_hashes:
        return SimulationInput(study, on_disk.river.with_plants(study.plants))
    cause = "the files have changed since this study was read, so they were simulated in its place"
    warnings = (Fault(str(study.path), cause, severity="warning"), *on_disk.study.warnings)
    return SimulationInput(replace(on_disk.study, warnings=warnings), on_disk.river)


def _check_river(context: ReadContext, file: str, river: River) -> None:
    network = build_network(river)
    for name, bounds in river.bounds_by_object().items():
        slots = visible_slots(network, name)
        for slot in sorted(bounds.keys() - set(slots)):
            cause = why_slot_is_missing(river, (name, slot))
            if cause is None:
                context.error(file, f"bounds.{slot}", f"{name} has no such slot", expected=suggest(slot, slots))
            else:
                context.error(file, f"bounds.{slot}", cause)
        node = river.nodes.get(name)
        if isinstance(node, Reservoir):
            _check_reservoir(context, file, node)


def _check_reservoir(context: ReadContext, file: str, reservoir: Reservoir) -> None:
    place = f"reservoir.{reservoir.name}"
    outflow_m3s = reservoir.given_outflow_m3s
    if outflow_m3s is None:
        cause = f"{reservoir.name} has no outflow to simulate"
        context.error(file, f"{place}.outflow", cause, expected="a series, or `hpcfit dispatch` to choose one")
    elif np.isnan(outflow_m3s).any():
        blank_steps = stage_list((np.flatnonzero(np.isnan(outflow_m3s)) + 1).tolist(), "step")
        cause = f"{reservoir.name} has no outflow for {blank_steps}"
        context.error(file, f"{place}.outflow", cause, expected="a value in every step of a simulation")
    tailwater = reservoir.tailwater
    if tailwater and uses_previous_outflow(tailwater.coefficients) and math.isnan(reservoir.initial_outflow_m3s):
        context.error(file, f"{place}.initial_outflow", "missing, and the tailwater's coefficients need it")
