"""A river model of one reservoir with generating units, for a test to edit."""

import copy

import numpy as np
from rivers import RiverModel

POWER = [
    *([40, flow, power] for flow, power in ((0, 0), (20, 5), (40, 13), (60, 20), (80, 26))),
    *([60, flow, power] for flow, power in ((0, 0), (20, 8), (40, 20), (60, 31), (80, 40))),
]
ZONES = [[40, 0, 20], [40, 40, 60], [60, 0, 20], [60, 40, 60]]


def scaled(rows, factor):
    return [[head, flow, power * factor] for head, flow, power in rows]


def random_units(rng, count, most_flow, moves=False):
    """Units whose rows are at whole flows, with power that bends both ways and may fall."""
    units = {}
    for number in range(count):
        flows = np.array([0, *np.sort(rng.choice(np.arange(1, most_flow + 1), 5, replace=False))])
        by_head = {40: flows, 60: flows * (rng.uniform(0.85, 1.15) if moves else 1)}
        rows = [
            [head, float(flow), float(flow * head * rng.uniform(0.007, 0.009))]
            for head in by_head
            for flow in by_head[head]
        ]
        zones = [[(0, 1)], [(0, 1), (2, 4)], [(1, 2), (2, 3)], [(0, 5)], [(0, 2), (4, 5)]][rng.integers(5)]
        zone_rows = [[head, float(at[low]), float(at[high])] for head, at in by_head.items() for low, high in zones]
        units[f"U{number}"] = {"unit_power": rows, "avoidance_zones": zone_rows}
        if rng.random() < 0.5:
            units[f"U{number}"]["priority"] = int(rng.integers(1, 4))
    return units


def powerhouse(folder, units, steps=1, **changes):
    """The reservoir Lake, whose head is 60 m when it is full, as it is at first. `units` gives each unit's changes."""
    unit = {"reservoir": "Lake", "unit_power": POWER, "avoidance_zones": ZONES}
    lake = {
        "initial_storage": 100,
        "bounds": {"storage": [50, 100], "spill": [0, 500]},
        "elevation_volume": [[140, 0], [160, 100]],
        "tailwater": {"method": "linked_or_input", "elevation": 100},
    }
    document = {
        "time": {"start": "2031-01-01", "step": "1 hour", "steps": steps},
        "units": {"flow": "m3/s", "volume": "hm3", "length": "m", "power": "MW"},
        "reservoir": {"Lake": lake | changes},
        "generating_unit": {name: copy.deepcopy(unit | own) for name, own in units.items()},
        "goal": [{"name": "Energy", "maximize": "sum(Lake.energy)"}],
    }
    return RiverModel(folder, document)
