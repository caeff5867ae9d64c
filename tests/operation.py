"""Sources of operating points, made from the rows of a dispatch's table of hydro plants."""

import json

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

SIMULATED = ("hydro_id", "stage_id", "block_id", "turbined_m3s", "spillage_m3s", "generation_mw", "inflow_m3s")


def as_simulation(rows, folder, probabilities=None):
    """Lays the rows out as Cobre does its output, with the scenarios counted from 0."""
    scenario_ids = sorted({row["scenario_id"] for row in rows})
    for number, scenario_id in enumerate(scenario_ids):
        path = folder / f"simulation/hydros/scenario_id={number:04}/data.parquet"
        path.parent.mkdir(parents=True)
        table = pa.Table.from_pylist([row for row in rows if row["scenario_id"] == scenario_id])
        pq.write_table(table.select([*SIMULATED, "storage_initial_hm3", "storage_final_hm3"]), path)
    count = len(scenario_ids)
    summary = {"scenario_id": range(count), "probability": pa.array(probabilities or [None] * count, pa.float64())}
    pq.write_table(pa.table(summary), folder / "simulation/scenario_summary.parquet")
    (folder / "simulation/metadata.json").write_text(json.dumps({"scenarios": {"total": count}}))
    (folder / "simulation/_SUCCESS").touch()
    (folder / "training").mkdir()
    return folder


def measured_rows(rows):
    return [
        {
            "hydro_id": row["hydro_id"],
            "stage_id": row["stage_id"],
            "storage_hm3": (row["storage_initial_hm3"] + row["storage_final_hm3"]) / 2,
            "turbined_m3s": row["turbined_m3s"],
            "spill_m3s": row["spillage_m3s"],
            "generation_mw": row["generation_mw"],
            "hours": row["hours"],
        }
        for row in rows
    ]


def save_table(rows, path):
    pyarrow.csv.write_csv(pa.Table.from_pylist(rows), path)
    return path
