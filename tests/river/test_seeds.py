"""Seeds, by which an earlier run gives the points and coefficients of power; and the best turbine release."""

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import hpcfit
from hpcfit.model.planes import CONSTANT, TURBINED
from tests.rivers import CFS_M3S, FOOT_M, RiverModel, Solved, lake, named

SEED = "first/dispatch/series.parquet"
UNIT_TABLE = [
    [head, flow, power]
    for head, powers in ((40, [0, 5, 13, 20, 26]), (60, [0, 8, 20, 31, 40]))
    for flow, power in zip([0, 20, 40, 60, 80], powers, strict=True)
]


def plant(folder, releases=(100,), goals=(), **changes):
    """P = 0.008·Q·H, with a head of 50 m at first and an area of 1 km²."""
    upper = {
        "initial_storage": 20,
        "bounds": {"storage": [0, 30]},
        "elevation_volume": [[130, 0], [160, 30]],
        "plant_power": [[30, 0, 0], [30, 100, 24], [60, 0, 0], [60, 100, 48]],
        "tailwater": {"method": "linked_or_input", "elevation": 100},
        "power": {"method": "coefficient", "estimate": 0.4},
    }
    document = {
        "time": {"start": "2031-01-01", "step": "1 day", "steps": len(releases)},
        "units": {"flow": "m3/s", "volume": "hm3", "length": "m", "power": "MW"},
        "series": {"release": list(releases)},
        "reservoir": {"Upper": {key: value for key, value in (upper | changes).items() if value is not None}},
        "goal": named(goals or [{"hard": ["Upper.turbine_release == release"]}, {"maximize": "sum(Upper.energy)"}]),
    }
    return RiverModel(folder, document)


def seeded(model, **power):
    hpcfit.dispatch(model, output=model.folder / "first", refit=0)
    model.upper["power"] = {"method": "coefficient", "seed": SEED} | power
    return model


def slopes(model, step=1):
    return model.planes(step=step).upper[:, TURBINED].tolist()


def test_the_worked_example_by_a_seed(tmp_path):
    model = plant(tmp_path)
    first = Solved(model, refit=0)
    assert first("Upper.power") == pytest.approx(40)
    assert first("Upper.power", "simulated") == pytest.approx(36.544)
    seeded(model)
    assert slopes(model) == pytest.approx([0.36544])
    second = Solved(model, refit=0)
    assert second("Upper.power") == pytest.approx(36.544)
    assert second.result.summary["settled"] and not first.result.summary["settled"]


def test_the_worked_example_by_the_rounds(tmp_path):
    solved = Solved(plant(tmp_path))
    assert solved("Upper.power") == pytest.approx(36.544)
    assert solved.result.summary["best_round"] > 0


def test_an_idle_step_keeps_its_estimate_or_takes_that_of_its_head(tmp_path):
    model = seeded(plant(tmp_path, [100, 0]), estimate=0.4)
    assert slopes(model, 1) + slopes(model, 2) == pytest.approx([0.36544, 0.4])
    del model.upper["power"]["estimate"]
    assert slopes(model, 2) == pytest.approx([0.008 * 41.36])


@pytest.mark.parametrize("method", ["piecewise", "line", "tangent", "coefficient"])
def test_each_method_at_a_fixed_head_is_exact_at_its_seed(tmp_path, method):
    model = seeded(
        plant(
            tmp_path,
            [30, 70],
            plant_power=[[40, 0, 0], [40, 40, 14], [40, 80, 24], [60, 0, 0], [60, 40, 21], [60, 80, 36]],
        ),
        method=method,
    )
    solved = Solved(model, refit=0)
    assert solved("Upper.power") == pytest.approx(solved("Upper.power", "simulated"))
    del model.upper["power"]["seed"]
    model.upper["power"]["estimate"] = 0.4
    assert not Solved(model, refit=0).result.summary["settled"]


def test_a_given_head_and_given_points_beat_the_seed(tmp_path):
    model = seeded(plant(tmp_path, [30], plant_power=UNIT_TABLE), method="line", head=60)
    assert slopes(model) == pytest.approx([14 / 30])
    model.upper["power"]["points"] = {"line": [60, 80]}
    assert model.planes().upper[0, [CONSTANT, TURBINED]] == pytest.approx([4, 0.45])


def test_a_seed_may_be_a_simulation_in_other_units_and_a_sheet(tmp_path):
    other = plant(tmp_path, outflow=100 / CFS_M3S)
    other["units"] |= {"flow": "cfs", "length": "ft", "power": "kW"}
    other.upper["elevation_volume"] = [[130 / FOOT_M, 0], [160 / FOOT_M, 30]]
    other.upper["tailwater"]["elevation"] = 100 / FOOT_M
    other.upper["plant_power"] = (np.array(other.upper["plant_power"]) / [FOOT_M, CFS_M3S, 1e-3]).tolist()
    hpcfit.simulate(other, output=tmp_path / "first")
    pyarrow.csv.write_csv(pq.read_table(tmp_path / "first/simulation/series.parquet"), tmp_path / "seed.csv")
    for file in ("first/simulation/series.parquet", "seed.csv"):
        for method in ("coefficient", "line"):
            assert slopes(plant(tmp_path, power={"method": method, "seed": file})) == pytest.approx([0.36544])


def test_a_seed_that_does_not_fit_the_model_is_refused(tmp_path):
    power = seeded(plant(tmp_path, [50, 50])).upper["power"]

    def error_of(model):
        (error,) = model.errors()
        return error

    assert "no value of Upper.turbine_release for step 3" in error_of(plant(tmp_path, [1, 1, 1], power=power))
    assert "has 2 steps, and the model has 1" in error_of(plant(tmp_path, [1], power=power))
    for file in ("first", "second/series.parquet"):
        assert "power.seed: there is no such file" in error_of(plant(tmp_path, power=power | {"seed": file}))
    renamed = plant(tmp_path, [1, 1], power=power)
    renamed["reservoir"] = {"Uper": renamed.upper}
    assert "has no object Uper" in error_of(renamed)


@pytest.mark.parametrize(
    ("last_rows", "message"),
    [
        ("", "has no slot Upper.power"),
        ("Upper,power,1,-3,MW", "Upper.power is negative"),
        ("Upper,power,1,,MW", "no value of Upper.power for step 1"),
        ("Upper,power,1,30,m", "row 4, unit"),
        ("Upper,power,1,30,", "row 4, unit"),
        ("Upper,power,1,30,MW\nUpper,power,1,31,MW", "duplicate row"),
    ],
)
def test_a_faulty_seed_is_refused(tmp_path, last_rows, message):
    rows = "object,slot,step,simulated,unit\nUpper,turbine_release,1,100,m3/s\nUpper,operating_head,1,45,m\n"
    (tmp_path / "seed.csv").write_text(rows + last_rows)
    (error,) = plant(tmp_path, power={"method": "line", "seed": "seed.csv"}).errors()
    assert message in error


def test_a_seed_that_the_method_cannot_use_gets_a_warning(tmp_path):
    model = seeded(plant(tmp_path), method="surface")
    assert any("power.seed: not used by the method surface" in str(fault) for fault in hpcfit.check(model))


AT_BEST = [{"hard": ["Upper.turbine_release == Upper.best_turbine_release"]}]


def test_the_best_release_is_the_most_efficient_row(tmp_path):
    model = plant(tmp_path, goals=AT_BEST, plant_power=UNIT_TABLE, initial_storage=30, inflow=60)
    solved = Solved(model)
    assert solved("Upper.operating_head") == pytest.approx(60)
    assert solved("Upper.turbine_release", "simulated") == pytest.approx(60)
    model.upper["plant_power"] = UNIT_TABLE[5:]
    assert Solved(model)("Upper.turbine_release", "simulated") == pytest.approx(60)


def test_the_best_release_follows_its_table_and_the_head(tmp_path):
    tables = {
        "plant_power": None,
        "max_turbine_q": [[30, 100], [60, 100]],
        "best_turbine_q": [[30, 40], [45, 70], [60, 85]],
        "max_power_coefficient": [[30, 0.2], [60, 0.4]],
        "best_power_coefficient": [[30, 0.25], [60, 0.5]],
    }
    # Q = 25 + H, and H = 50 − 0.0432·Q
    solved = Solved(plant(tmp_path, goals=AT_BEST, **tables))
    assert solved("Upper.turbine_release", "simulated") == pytest.approx(75 / 1.0432, rel=1e-4)

    model = plant(tmp_path, outflow=50, bounds={"best_turbine_release": [0, 100]}, **tables)
    rows = hpcfit.simulate(model).table.to_pylist()
    assert [row["simulated"] for row in rows if row["slot"] == "best_turbine_release"] == pytest.approx([72.84])


def test_the_best_release_needs_turbines(tmp_path):
    (error,) = lake(tmp_path, [{"soft": ["Lake.outflow <= Lake.best_turbine_release"]}]).errors()
    assert "Lake has no turbines" in error
