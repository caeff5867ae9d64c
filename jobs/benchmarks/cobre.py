"""hpcfit and Cobre side by side, as whole processes.

Cobre is timed on reading and fitting alone; hpcfit also writes its tables and its checkpoint.
"""

import sys
from pathlib import Path

import numpy as np

import hpcfit
from benchmarks.harness import Bench, fastest_in_turn, print_header, print_row, time_process

_STAGES_AND_GRIDS = ((12, 5), (120, 5), (120, 9), (120, 17), (12, 33))
_DECK = "newave-0.18"
_PHASES = ("kernels", "read", "tasks", "fit", "write")
_PLANES = "hydro_models/fpha_hyperplanes.parquet"
_LARGEST_GAP = 1e-9
_POINTS_PER_SET = 200


def run(bench: Bench) -> None:
    """Time both programs at each size and on an official deck, and end the benchmark if their planes differ."""
    phases_heading = " / ".join(_PHASES) + " s"
    print_header("Stages, grid", "Cobre s", "hpcfit s", "Ratio", "Cobre MB", "hpcfit MB", "Gap", phases_heading)
    for stages, grid in _STAGES_AND_GRIDS:
        _compare(bench, f"{stages}, {grid}×{grid}", bench.brazil(stages, grid))
    _compare(bench, f"`{_DECK}`", bench.shared(f"decks/{_DECK}"))


def _compare(bench: Bench, label: str, case: Path) -> None:
    cobre_output = bench.scratch / "cobre"
    ours, cobre = fastest_in_turn(
        bench.options.repeats,
        lambda: bench.time_once([sys.executable, "-m", "hpcfit", case]),
        lambda: time_process(_cobre_command(bench, "Study", case, cobre_output)),
    )
    if case.name == _DECK:  # which takes too long to train
        cobre_planes = bench.shared(f"decks/expected/{_DECK}/fpha_hyperplanes.parquet")
    else:
        time_process(_cobre_command(bench, "run.run", case, cobre_output))  # it writes planes only when it also trains
        cobre_planes = cobre_output / _PLANES
    gap = _largest_gap(case, bench.output / _PLANES, cobre_planes)
    print_row(
        label,
        f"{cobre.seconds:.2f}",
        f"{ours.seconds:.2f}",
        f"{cobre.seconds / ours.seconds:.2f}×",
        f"{cobre.peak_mb:.0f}",
        f"{ours.peak_mb:.0f}",
        f"{gap:.0e}",
        " / ".join(f"{ours.record['phase_seconds'][phase]:.2f}" for phase in _PHASES),
    )
    if not gap <= _LARGEST_GAP:
        raise SystemExit("the envelopes differ")


def _cobre_command(bench: Bench, function: str, case: Path, output: Path) -> list[object]:
    program = f"import cobre, sys; cobre.{function}(sys.argv[1], output_dir=sys.argv[2])"
    return [bench.options.cobre_python, "-c", program, case, output]


def _largest_gap(case: Path, our_file: Path, cobre_file: Path) -> float:
    """Return the largest gap between the two envelopes, at random points of each set's box, as a share of capacity."""
    study = hpcfit.load(case)
    our_planes = hpcfit.read_planes(our_file, study)
    cobre_planes = hpcfit.read_planes(cobre_file, study)
    last_stage_id = max(stage_id for _, stage_id in cobre_planes)  # those of a deck cover its first year
    keys = [(plant_id, stage_id) for plant_id, stage_id in our_planes if stage_id <= last_stage_id]
    if keys != list(cobre_planes):
        return np.inf

    rng = np.random.default_rng(0)
    largest_gap = 0.0
    for plant_id, stage_id in keys:
        plant = study.plants_by_id[plant_id]
        fit_config = study.productions[plant_id][study.stage_positions[stage_id]].fit_config
        assert fit_config is not None
        lowest_hm3 = fit_config.min_storage_hm3 or plant.min_storage_hm3
        highest_hm3 = fit_config.max_storage_hm3 or plant.max_storage_hm3
        storage_hm3 = rng.uniform(lowest_hm3, highest_hm3, _POINTS_PER_SET)
        turbined_m3s = rng.uniform(0, plant.max_turbined_m3s, _POINTS_PER_SET)
        spill_m3s = rng.uniform(0, plant.usual_spill_m3s, _POINTS_PER_SET)
        our_mw = our_planes[plant_id, stage_id].envelope_mw(storage_hm3, turbined_m3s, spill_m3s)
        cobre_mw = cobre_planes[plant_id, stage_id].envelope_mw(storage_hm3, turbined_m3s, spill_m3s)
        largest_gap = max(largest_gap, np.abs(our_mw - cobre_mw).max() / plant.capacity_mw)
    return largest_gap
