import numpy as np
import pytest
from support import polynomial_tailrace, simple_plant

from hpcfit.model.curves import Curve, CurveFamily, Segments
from hpcfit.model.plant import Tailrace
from hpcfit.physics.states import exact_state


@pytest.mark.parametrize(
    ("changes", "head_m"), [({}, 58.5), ({"loss_m": 1.5}, 57.0), ({"loss_factor": 0.02}, 58.5 * 0.98)]
)
def test_power_is_weight_times_flow_times_net_head(changes, head_m):
    state = exact_state(simple_plant(efficiency=0.9, **changes), 200, 100, 50, 0)
    assert state.net_head_m == pytest.approx(head_m)
    assert state.power_mw == pytest.approx(1000 * 9.81 * 0.9 * 100 * head_m / 1e6)


def test_power_stays_between_zero_and_capacity():
    assert exact_state(simple_plant(capacity_mw=30.0), 500, 200, 0, 0).power_mw == 30
    assert exact_state(simple_plant(tailrace=polynomial_tailrace(900.0)), 500, 200, 0, 0).power_mw == 0


def test_tables_interpolate_and_clamp_as_numpy_does():
    tail = Curve.through([(50, 100), (120, 101), (300, 105)])
    plant = simple_plant(tailrace=Tailrace(CurveFamily.single(Segments.linear(tail))))
    x = np.linspace(0, 700, 141)
    state = exact_state(plant, x, x, 0, 0)
    assert state.forebay_m == pytest.approx(np.interp(x, plant.forebay.x, plant.forebay.y), rel=1e-14)
    assert state.tailrace_m == pytest.approx(np.interp(x, tail.x, tail.y), rel=1e-14)
    assert np.array_equal(state.forebay_m, plant.forebay.at(x))


@pytest.mark.parametrize(
    ("level_m", "flow_m3s", "expected_m"),
    [(90, 50, 100.5), (105, 50, 105.375), (500, 50, 110.25), (100, 150, 102), (100, 900, 103), (110, 900, 119)],
)
def test_backwater_families_interpolate_by_level_and_clamp(level_m, flow_m3s, expected_m):
    low = Segments(np.array([0.0, 100, 200]), np.zeros(2), np.array([[100, 0.01, 0], [99, 0.02, 0]]))
    high = Segments(np.array([0.0, 300]), np.zeros(1), np.array([[110, 0, 1e-4]]))
    plant = simple_plant(tailrace=Tailrace(CurveFamily(np.array([100.0, 110]), (low, high))))
    assert exact_state(plant, 100, flow_m3s, 0, level_m).tailrace_m == pytest.approx(expected_m)
