"""Reading and fitting a simulation of a real deck's size."""

import json
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import hpcfit
from benchmarks.harness import Bench, print_header, print_row, time_process

_DISTINCT_SCENARIOS = 250


def run(bench: Bench) -> None:
    """Fit a NEWAVE deck around invented simulations, whose points are scattered over every plant's whole range."""
    case = bench.shared("decks/newave-0.18")
    study = hpcfit.load(case)
    files = [_scenario(study, seed, bench.scratch / f"scenario-{seed}.parquet") for seed in range(_DISTINCT_SCENARIOS)]
    row_count = pq.ParquetFile(files[0]).metadata.num_rows
    print_header("Scenarios", "Rows", "Seconds", "Reading s", "Fitting s", "Peak MB")
    for count in (500, 5000):
        source = _simulation(bench.scratch / f"simulation-{count}", files, count)
        timing = time_process([sys.executable, "-m", "hpcfit", case, "--around", source, "-o", bench.output])
        phase_seconds = bench.run_record()["phase_seconds"]
        seconds = [f"{each:.0f}" for each in (timing.seconds, phase_seconds["points"], phase_seconds["fit"])]
        print_row(f"{count:,}", f"{count * row_count:,}", *seconds, f"{timing.peak_mb:.0f}")


def _scenario(study: hpcfit.Study, seed: int, path: Path) -> Path:
    rng = np.random.default_rng(seed)
    stage_ids, block_ids = np.array([(stage.id, block) for stage in study.stages for block in stage.block_ids]).T
    shape = len(study.plants), len(block_ids)
    ranges = [
        (plant.id, plant.min_storage_hm3, plant.useful_storage_hm3, plant.max_turbined_m3s) for plant in study.plants
    ]
    plant_ids, lowest_hm3, useful_hm3, most_m3s = np.array(ranges).T[:, :, None]
    storage_hm3 = lowest_hm3 + useful_hm3 * rng.random(shape)
    ids = {"hydro_id": plant_ids, "stage_id": stage_ids, "block_id": block_ids}
    columns = {name: np.broadcast_to(values, shape).astype(np.int32) for name, values in ids.items()} | {
        "storage_initial_hm3": storage_hm3,
        "storage_final_hm3": storage_hm3,
        "turbined_m3s": most_m3s * rng.random(shape),
        "spillage_m3s": most_m3s * np.maximum(rng.normal(-1, 1, shape), 0),
        "generation_mw": rng.random(shape),
    }
    pq.write_table(pa.table({name: values.ravel() for name, values in columns.items()}), path, compression="zstd")
    return path


def _simulation(folder: Path, files: list[Path], count: int) -> Path:
    """Lay out a solver's output. Its scenarios are links, which keeps it small on disk."""
    for number in range(count):
        scenario = folder / f"simulation/hydros/scenario_id={number:04}"
        scenario.mkdir(parents=True)
        (scenario / "data.parquet").hardlink_to(files[number % len(files)])
    (folder / "simulation/metadata.json").write_text(json.dumps({"scenarios": {"total": count}}))
    (folder / "simulation/_SUCCESS").touch()
    return folder
