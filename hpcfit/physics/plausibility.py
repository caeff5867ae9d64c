"""What is legal in a plant of a case, but more likely a slip than a fact."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcfit.model.faults import Fault
from hpcfit.model.plant import Plant
from hpcfit.model.study import Study
from hpcfit.physics.packing import pack_plant
from hpcfit.physics.states import exact_state

_REACHED_SHARE = 0.95  # rated figures are rounded, and taken at different heads
_STORAGE_SLACK_SHARE = 0.01
_NOTABLE_FALL_M = 0.01
_SAMPLED_SHARES = np.linspace(0, 1, 65)


def with_suspicions(study: Study) -> Study:
    """Return the study with a warning for each doubt. Plants that already have an error are passed over."""
    faulty_labels = {fault.plant for fault in study.warnings if fault.severity == "error"}
    warnings = list(study.warnings)
    with np.errstate(all="ignore"):
        for plant in study.plants:
            if plant.label in faulty_labels:
                continue
            for cause in _doubts(study, plant):
                warnings.append(Fault(study.plant_file, cause, plant=plant.label, severity="warning"))
    return replace(study, warnings=tuple(warnings))


def _doubts(study: Study, plant: Plant) -> Iterator[str]:
    productions = study.productions[plant.id]
    if not productions or not plant.can_generate:
        return
    models = {production.model for production in productions}
    if plant.forebay is not None and models != {"constant_productivity"}:
        yield from _doubts_of_storage(study, plant)
        yield from _doubts_of_head(study, plant)
    elif "fpha" not in models:
        best_mw_per_m3s = max(production.productivity_mw_per_m3s or 0.0 for production in productions)
        if best_mw_per_m3s != 0:
            yield from _doubts_of_capacity(plant, best_mw_per_m3s * plant.max_turbined_m3s)


def _doubts_of_storage(study: Study, plant: Plant) -> Iterator[str]:
    lowest_hm3, highest_hm3 = plant.storage_table_hm3
    slack_hm3 = _STORAGE_SLACK_SHARE * plant.useful_storage_hm3
    starts_late = lowest_hm3 > plant.min_storage_hm3 + slack_hm3
    ends_early = highest_hm3 < plant.max_storage_hm3 - slack_hm3
    if slack_hm3 != 0 and (starts_late or ends_early):
        yield (
            f"the geometry covers {lowest_hm3:g} to {highest_hm3:g} hm³, "
            f"but the reservoir runs from {plant.min_storage_hm3:g} to {plant.max_storage_hm3:g}"
        )
    references_hm3 = study.reference_storage_hm3(plant)
    from_middle_hm3 = np.abs(references_hm3 - plant.storage_at(0.5))
    is_outside = from_middle_hm3 > plant.useful_storage_hm3 / 2 + slack_hm3 + 1e-6
    if is_outside.any():
        yield f"the reference volume of {references_hm3[is_outside][0]:g} hm³ lies outside the reservoir"


def _doubts_of_head(study: Study, plant: Plant) -> Iterator[str]:
    """Try the plant at its best: with the reservoir full, and the level downstream at its lowest."""
    packed = pack_plant(plant)
    _, full_hm3 = plant.storage_table_hm3
    level_m = study.downstream_level_m(plant).min()
    flows_m3s = _SAMPLED_SHARES * plant.max_turbined_m3s
    state = exact_state(packed, full_hm3, flows_m3s, 0.0, level_m)
    if not state.net_head_m.max() > 0:
        yield (
            f"the net head is never positive: the forebay reaches {state.forebay_m[0]:g} m "
            f"and the tailrace starts at {state.tailrace_m[0]:g} m"
        )
        return
    yield from _doubts_of_capacity(plant, state.uncapped_power_mw.max())
    if state.power_mw[-1] < _REACHED_SHARE * state.power_mw.max():
        yield "the tailrace rises so fast that more flow gives less power"

    outflows_m3s = _SAMPLED_SHARES * (plant.max_turbined_m3s + plant.usual_spill_m3s)
    tailrace_m = exact_state(packed, full_hm3, 0.0, outflows_m3s, level_m).tailrace_m
    fall_m = np.maximum.accumulate(tailrace_m) - tailrace_m
    if fall_m.max() > _NOTABLE_FALL_M:
        yield f"the tailrace falls as flow rises, by {fall_m.max():.3g} m at {outflows_m3s[fall_m.argmax()]:.4g} m³/s"


def _doubts_of_capacity(plant: Plant, peak_mw: float) -> Iterator[str]:
    if peak_mw < _REACHED_SHARE * plant.capacity_mw:
        yield f"the turbines cannot reach the capacity of {plant.capacity_mw:g} MW; they give {peak_mw:.4g} MW at most"
