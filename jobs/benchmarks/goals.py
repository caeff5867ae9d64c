"""Goal programming on a large invented river: 20 reservoirs, 168 hourly steps and 30 priorities."""

import json
import math
import random
import sys
from pathlib import Path

from benchmarks.harness import Bench, print_row, time_process

_RESERVOIRS, _STEPS = 20, 168


def run(bench: Bench) -> None:
    print_row("Seed", "Whole s", "HiGHS s", "Share", "Solves", "Soft goals met", "LP rows", is_header=True)
    for seed in range(bench.options.repeats):
        model = write_river(bench.scratch / "river.toml", seed)
        timing = time_process([sys.executable, "-m", "hpcfit", "dispatch", model, "-o", bench.output])
        solver_s = bench.record("dispatch")["phase_seconds"]["solve"]
        summary = json.loads((bench.output / "dispatch/summary.json").read_bytes())
        soft = [
            goal["score"] == 1 or min(goal["satisfaction"]) == 1 for goal in summary["goals"] if "satisfaction" in goal
        ]
        times = f"{timing.seconds:.1f}", f"{solver_s:.1f}", f"{100 * solver_s / timing.seconds:.0f} %"
        solves = sum(goal["solves"] for goal in summary["goals"])
        print_row(seed, *times, solves, f"{sum(soft)} of {len(soft)}", f"{summary['lp']['rows']:,}")


def write_river(path: Path, seed: int) -> Path:
    """Four tributaries of five plants each. The goals ask for more water than there is."""
    rng = random.Random(seed)
    prices = [round(50 + 25 * math.sin(2 * math.pi * (k - 12) / 24) + rng.uniform(-5, 5), 1) for k in range(_STEPS)]
    parts = [
        f'[time]\nstart = 2031-01-06\nstep = "1 hour"\nsteps = {_STEPS}',
        '[units]\nflow = "m3/s"\nvolume = "hm3"\nlength = "m"\npower = "MW"',
        f"[thermal.Market]\nprice = {prices}",
        *(_reservoir(k, rng) for k in range(_RESERVOIRS)),
    ]
    goals = [_soft("Flood control", range(_RESERVOIRS), "r.pool_elevation <= r.pool_elevation[0] + 2.5")]
    goals.append(_soft("Minimum pool", range(_RESERVOIRS), "r.storage >= 0.6 * r.storage[0]"))
    for name, row, more in (
        ("Base flow", "r.outflow >= 15", ""),
        ("Ramp up", "r.outflow - r.outflow[t-1] <= 30", ""),
        ("Ramp down", "r.outflow[t-1] - r.outflow <= 20", ""),
        ("End pool", "r.storage[end] >= 0.9 * r.storage[0]", ""),
        ("Fish flow", "r.outflow >= 55", "steps = [25, 120]"),
        ("Recreation", "r.storage >= 0.97 * r.storage[0]", 'steps = [121, 168]\nsatisfy = "summation"'),
    ):
        goals += [_soft(f"{name} {k}", range(5 * k, 5 * k + 5), row, more) for k in range(4)]
    goals.append(_soft("Firm power", [], "Market.hydro_power >= 500", 'satisfy = "single_maximin"'))
    goals.append(_soft("No spill", range(_RESERVOIRS), "r.spill <= 0", 'satisfy = "summation"'))
    goals.append('[[goal]]\nname = "Value of power"\nmaximize = "sum(Market.avoided_cost)"')
    goals.append(f'[[goal]]\nname = "Keep the rest"\nmaximize = "r.storage[end]"\n{_each(range(_RESERVOIRS))}')
    path.write_text("\n\n".join(parts + goals))
    return path


def _each(members: range | list[int]) -> str:
    return f"each = {{ r = {[f'R{k}' for k in members]} }}" if members else ""


def _soft(name: str, members: range | list[int], row: str, more: str = "") -> str:
    return f'[[goal]]\nname = "{name}"\nsoft = ["{row}"]\n{_each(members)}\n{more}'


def _reservoir(k: int, rng: random.Random) -> str:
    place, size_hm3, mean_m3s = k % 5, round(rng.uniform(30, 120)), rng.uniform(5, 15) + 25 * (k % 5 == 0)
    downstream = k + 1 if place < 4 else 19 if k < 19 else None
    most_m3s = 600 if k == 19 else 110 + 25 * place
    inflows = [round(mean_m3s * (1 + 0.3 * math.sin(step / 20 + k)), 2) for step in range(_STEPS)]
    power = [
        [head, flow * most_m3s, head * flow * most_m3s * rho]
        for head in (40, 70)
        for flow, rho in ((0, 0), (0.7, 0.009), (1, 0.0085))
    ]
    return f"""[reservoir.R{k}]
{f'downstream = "R{downstream}"' if downstream else ""}
initial_storage = {0.7 * size_hm3}
initial_outflow = 40
inflow = {inflows}
bounds = {{ storage = [{0.2 * size_hm3}, {size_hm3}], turbine_release = [0, {most_m3s}], spill = [0, 500] }}
elevation_volume = [[145, 0], [157, {0.5 * size_hm3}], [165, {size_hm3}]]
plant_power = {power}
tailwater = {{ method = "base_value_plus_lookup", base_value = 100, table = [[0, 0], [300, 1], [1100, 4]] }}
power = {{ method = "{"surface" if place == 0 else "piecewise"}" }}"""
