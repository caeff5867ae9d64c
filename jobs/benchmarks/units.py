"""Unit commitment on an invented river: 3 plants of 4 units each, 168 hourly steps and 10 priorities."""

import json
import math
import random
import sys
from pathlib import Path

from benchmarks.harness import Bench, print_header, print_row, time_process

_PLANTS = ("Upper", "Middle", "Lower")
_UNITS_PER_PLANT = 4
_STEPS = 168
_GAP = 0.01
# A unit's efficiency by the share of its capacity. It is S-shaped, so its power is not concave in flow.
_EFFICIENCIES = {0.0: 0.0, 0.25: 0.74, 0.35: 0.82, 0.45: 0.86, 0.6: 0.9, 0.7: 0.92, 0.8: 0.93, 0.9: 0.92, 1.0: 0.89}
_ZONES = ((0.0, 0.25), (0.45, 0.6))  # as shares of its capacity
_GOALS = (
    ("Flood control", 'soft = ["r.pool_elevation <= r.pool_elevation[0] + 1.5"]'),
    ("Minimum pool", 'soft = ["r.storage >= 0.8 * r.storage[0]"]'),
    ("Base flow", 'soft = ["r.outflow >= 30"]'),
    ("Ramps", 'soft = ["r.outflow - r.outflow[t-1] <= 90", "r.outflow[t-1] - r.outflow <= 70"]'),
    ("Firm power", 'soft = ["Market.hydro_power >= firm"]'),
    ("End pool", 'soft = ["r.storage[end] >= r.storage[0]"]'),
    ("Fish flow", 'soft = ["Lower.outflow >= 110"]\nsteps = [49, 96]'),
    ("Recreation", 'soft = ["Upper.storage >= 1.08 * Upper.storage[0]"]\nsteps = [121, 150]\nsatisfy = "summation"'),
    ("No spill", 'soft = ["r.spill <= 0"]\nsatisfy = "summation"'),
    (
        "Value",
        'maximize = "sum(Market.avoided_cost) - sum(Upper.startup_cost + Middle.startup_cost + Lower.startup_cost)"',
    ),
)


def run(bench: Bench) -> None:
    """Dispatch rivers of equal and of unequal units, and print the gap that each ends with."""
    print_header("Units", "Seed", "Whole s", "Peak MB", "Gap %", "Replay under bound %", "Settled", "Soft goals met")
    for are_equal in (True, False):
        for seed in range(bench.options.repeats):
            model = write_river(bench.scratch / "units.toml", seed, are_equal)
            timing = time_process([sys.executable, "-m", "hpcfit", "dispatch", model, "-o", bench.output])
            summary = json.loads((bench.output / "dispatch/summary.json").read_bytes())
            *soft_goals, value = summary["goals"]
            print_row(
                "equal" if are_equal else "unequal",
                seed,
                f"{timing.seconds:.1f}",
                f"{timing.peak_mb:.0f}",
                f"{100 * summary['integer']['gap']:.2f}",
                f"{100 * (value['bound'] / value['simulated_objective'] - 1):.2f}",
                "yes" if summary["settled"] else "no",
                f"{sum(goal['met'] for goal in soft_goals)} of {len(soft_goals)}",
            )


def write_river(path: Path, seed: int, are_equal: bool) -> Path:
    """Write three plants in a row, each with a shared penstock and a tailwater that rises with its outflow."""
    rng = random.Random(seed)
    swings = [math.sin(2 * math.pi * (step - 12) / 24) for step in range(_STEPS)]
    prices = [round(50 + 25 * swing + rng.uniform(-8, 8), 1) for swing in swings]
    firm_mw = [round(110 + 50 * swing, 1) for swing in swings]
    tables = [
        f"integer = {{ gap = {_GAP} }}",
        f'[time]\nstart = 2031-01-06\nstep = "1 hour"\nsteps = {_STEPS}',
        '[units]\nflow = "m3/s"\nvolume = "hm3"\nlength = "m"\npower = "MW"',
        f"[thermal.Market]\nprice = {prices}",
        f"[series]\nfirm = {firm_mw}",
    ]
    for place, name in enumerate(_PLANTS):
        tables.append(_reservoir(place, rng))
        for number in range(_UNITS_PER_PLANT):
            size = 1.0 if are_equal else rng.uniform(0.8, 1.2)
            tables.append(_unit(f"{name}{number + 1}", name, round((55 + 5 * place) * size), round(300 * size)))
    for name, keys in _GOALS:
        each = f"\neach = {{ r = {list(_PLANTS)} }}" if '"r.' in keys else ""
        tables.append(f'[[goal]]\nname = "{name}"\n{keys}{each}')
    path.write_text("\n\n".join(tables))
    return path


def _reservoir(place: int, rng: random.Random) -> str:
    size_hm3 = round(rng.uniform(60, 120))
    mean_inflow_m3s = rng.uniform(105, 125) if place == 0 else rng.uniform(5, 15)
    inflows_m3s = [round(mean_inflow_m3s * (1 + 0.3 * math.sin(step / 20 + place)), 2) for step in range(_STEPS)]
    downstream = f'downstream = "{_PLANTS[place + 1]}"' if place + 1 < len(_PLANTS) else ""
    return f"""[reservoir.{_PLANTS[place]}]
{downstream}
initial_storage = {0.7 * size_hm3:.1f}
initial_outflow = 80
inflow = {inflows_m3s}
bounds = {{ storage = [{0.2 * size_hm3:.1f}, {size_hm3}], spill = [0, 500] }}
elevation_volume = [[145, 0], [157, {0.5 * size_hm3}], [165, {size_hm3}]]
tailwater = {{ method = "base_value_plus_lookup", base_value = 100, table = [[0, 0], [300, 1], [1100, 4]] }}
penstock_loss = [[0, 0], [100, 0.3], [200, 1.2], [320, 3]]"""


def _unit(name: str, reservoir: str, capacity_m3s: float, startup_cost: float) -> str:
    power, zones = [], []
    for head_m in (40, 55, 70):
        for share, efficiency in _EFFICIENCIES.items():
            flow_m3s = round(share * capacity_m3s, 3)
            power.append([head_m, flow_m3s, round(9.81e-3 * efficiency * head_m * flow_m3s, 4)])
        zones += [[head_m, round(low * capacity_m3s, 3), round(high * capacity_m3s, 3)] for low, high in _ZONES]
    return f"""[generating_unit.{name}]
reservoir = "{reservoir}"
unit_power = {power}
avoidance_zones = {zones}
startup_cost = {startup_cost}
min_up = 3
min_down = 2"""
