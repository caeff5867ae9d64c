import numpy as np
import pyarrow.parquet as pq
import pytest
from support import HYDROS, MODELS, SHARED, needs_shared

import hpcfit

RHO, ACCUMULATED = "equivalent_productivity_mw_per_m3s", "accumulated_productivity_mw_per_m3s"
SPECIFIC = "specific_productivity_mw_per_m3s_per_m"
TABLE = "system/hydro_energy_productivity"


def scalars(case):
    return {(row["hydro_id"], row["stage_id"]): row for row in hpcfit.productivity(case).to_pylist()}


@needs_shared
def test_brazil_has_cobres_productivities():
    ours = hpcfit.productivity(SHARED / "cases/brazil")
    expected = pq.read_table(SHARED / "expected/brazil/productivity.parquet")
    for name in expected.column_names:
        np.testing.assert_allclose(ours[name], expected[name], rtol=1e-12, atol=0)


def test_the_last_plant_worked_by_hand(case):
    rho = 0.008829 * (537 - (513 + 0.0019 * 1500 - 1.2e-7 * 1500**2) - 0.35)
    rows = scalars(case)
    assert rows[7, 0][RHO] == rows[7, 0][ACCUMULATED] == pytest.approx(rho)
    assert rows[7, 0]["ena_mw"] == pytest.approx(rho * 74.2)
    assert rows[4, 3][ACCUMULATED] == pytest.approx(0.63 + sum(rows[plant, 3][RHO] for plant in (5, 6, 7)))
    assert rows[4, 3]["earm_max_mwh"] == pytest.approx(25e6 * rows[4, 3][ACCUMULATED] / 3600)
    assert rows[4, 3]["earm_initial_mwh"] == pytest.approx(rows[4, 3]["earm_max_mwh"] * 11.2 / 25)


def test_efficiency_stands_in_for_specific_productivity(case):
    with case.hydro(7) as hydro:
        del hydro[SPECIFIC]
        hydro["efficiency"]["value"] = 0.8
    assert scalars(case)[7, 0][SPECIFIC] == pytest.approx(9.81e-3 * 0.8)


def test_the_table_authors_overrides_and_marks_outages(case):
    with case.entry(4) as entry:
        del entry["productivity_mw_per_m3s"]
    rows = [
        {"hydro_id": 4, RHO: 0.6},
        {"hydro_id": 4, "stage_id": 2, RHO: 0.0},
        {"hydro_id": 7, "stage_id": 1, RHO: 0.2},
        {"hydro_id": 7, "stage_id": 3, SPECIFIC: 0.0},
        {"hydro_id": 7, "reference_outflow_m3s": 900},
    ]
    case.write_table(TABLE, rows)
    found = scalars(case)
    assert [found[4, stage][RHO] for stage in (1, 2, 3)] == [0.6, 0, 0.6]
    assert [found[7, stage][RHO] for stage in (1, 3)] == [0.2, 0]
    assert found[7, 1]["reference_flow_m3s"] == 900
    planes = hpcfit.fit(case).planes
    assert planes[7, 3].envelope_mw(880, 1000) == 0 < planes[7, 4].envelope_mw(880, 1000)


def test_linearized_head_follows_the_exact_head_near_the_reference(case):
    def at(volume_hm3):
        with case.entry(2) as entry:
            entry.update(
                model="linearized_head", productivity_mw_per_m3s=1.8, reference_volume={"volume_hm3": volume_hm3}
            )
        return scalars(case)[2, 0]

    with case.hydro(2) as hydro:
        hydro["hydraulic_losses"] = {"type": "constant", "value_m": 2}
    row, nearby = at(500), at(505)
    assert row[RHO] == 1.8
    assert row["k_0"] + row["k_v_per_hm3"] * 505 == pytest.approx(nearby["reference_head_m"] / row["reference_head_m"])


def test_parameters_of_every_kind_and_tag(case):
    given = {
        "constant": {"value": 2.5},
        "per_stage": {"values": [[k, 10.0 * k] for k in range(12)]},
        "seasonal": {"values": [[k, k + 0.5] for k in range(12)]},
        "per_stage_block": {"block_values": [[k, block, k + block / 10] for k in range(12) for block in (0, 1)]},
    }
    row = scalars(case)[6, 3]
    computed = {
        "equivalent_productivity": row[RHO],
        "accumulated_productivity": row[ACCUMULATED],
        "reference_volume": 5200,
        "reference_turbine": 1350,
        "min_storage": 3400,
        "max_storage": 5200,
        "specific_productivity": 0.0090252,
    }
    entries = [{"name": kind, "kind": kind} | payload for kind, payload in given.items()]
    entries += [{"name": tag, "kind": "computed", "computed_spec": {"tag": tag, "hydro_id": 6}} for tag in computed]
    with case.json("constraints/generic_parameters.json") as document:
        document["scalar_parameters"] = [entry | {"id": k} for k, entry in enumerate(entries)]
    values = {row["name"]: row["value"] for row in hpcfit.fit(case).parameters.to_pylist() if row["stage_id"] == 3}
    assert values == computed | {"constant": 2.5, "per_stage": 30, "seasonal": 3.5, "per_stage_block": 3.1}


def test_a_chain_of_1500_plants(case):
    for stale in [case / MODELS, *case.path.glob("*/*.parquet"), *case.path.glob("constraints/*.json")]:
        stale.unlink(missing_ok=True)
    with case.json(HYDROS) as document:
        last = document["hydros"][7]
        document["hydros"] = [last | {"id": k, "downstream_id": k + 1 if k < 1499 else None} for k in range(1500)]
    row = {"volume_hm3": 880, "height_m": 537, "area_km2": 55}
    case.write_table("system/hydro_geometry", [row | {"hydro_id": k} for k in range(1500)])
    result = hpcfit.fit(case)
    assert len(result.planes) == 1500 * 12
    assert result.productivity[ACCUMULATED][0].as_py() == pytest.approx(1500 * result.productivity[RHO][0].as_py())
