"""Small rivers with generating units, and their best schedules by enumeration."""

import itertools
import random

import numpy as np
from rivers import RiverModel, named
from scipy.optimize import linprog

FLOWS = (0, 20, 40, 60, 80)
POWER_BY_HEAD = {40: (0, 5, 13, 20, 26), 60: (0, 8, 20, 31, 40)}


def unit(factor=1.0, **keys):
    """A unit that may not run between 0 and 20, nor between 40 and 60."""
    table = [
        [head, flow, factor * power]
        for head, powers in POWER_BY_HEAD.items()
        for flow, power in zip(FLOWS, powers, strict=True)
    ]
    zones = [[head, low, low + 20] for head in POWER_BY_HEAD for low in (0, 40)]
    return {"reservoir": "Lake", "unit_power": table, "avoidance_zones": zones} | keys


def plant(folder, goals, units, head=60, steps=1, prices=None, **lake):
    """Hourly steps at a pool that a hard goal holds at 160 m, so that the operating head is given."""
    reservoir = {
        "initial_storage": 100,
        "inflow": 400,
        "bounds": {"storage": [90, 100], "spill": [0, 400]},
        "elevation_volume": [[140, 0], [160, 100]],
        "tailwater": {"method": "linked_or_input", "elevation": 160 - head},
    }
    document = {
        "time": {"start": "2031-01-01", "step": "1 hour", "steps": len(prices) if prices else steps},
        "units": {"flow": "m3/s", "volume": "hm3", "length": "m", "power": "MW"},
        "reservoir": {"Lake": reservoir | lake},
        "generating_unit": units,
        "goal": named([{"name": "Full", "hard": "Lake.storage == 100"}, *goals]),
    }
    if prices:
        document["thermal"] = {"Grid": {"price": list(prices)}}
    return RiverModel(folder, document)


def keeps_times(states, is_initially_on, min_up, min_down):
    """Every spell that begins and ends within the run lasts long enough."""
    spells = [(is_on, len(list(steps))) for is_on, steps in itertools.groupby([is_initially_on, *states])]
    return all(length >= (min_up if is_on else min_down) for is_on, length in spells[1:-1])


class RandomCommitment:
    """Two or three units with tables of any shape, a head between their table's, and a budget of water."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.head = rng.choice([40, 47.5, 53, 60])
        unit_count = rng.choice([2, 2, 3])
        self.steps = 4 if unit_count == 2 else 3
        self.prices = [rng.randint(5, 60) for _ in range(self.steps)]
        self.water = rng.randint(30, 45 * unit_count * self.steps)
        are_equal = rng.random() < 0.4
        units = [self._random_unit(rng, has_rank=not are_equal) for _ in range(unit_count)]
        self.units = {f"U{number}": units[0 if are_equal else number] for number in range(unit_count)}

    def _random_unit(self, rng, has_rank):
        table, zones = [], []
        has_upper_zone = rng.random() < 0.7
        for head in (40, 60):
            powers = np.cumsum([0, *(rng.uniform(0.05, 0.22) * head for _ in FLOWS[1:])])
            table += [[head, flow, round(float(power), 2)] for flow, power in zip(FLOWS, powers, strict=True)]
            zones += [[head, 0, 20], [head, 40, 60]] if has_upper_zone else [[head, 0, 40]]
        keys = {
            "reservoir": "Lake",
            "unit_power": table,
            "avoidance_zones": zones,
            "startup_cost": rng.choice([0, 100, 400]),
            "min_up": rng.randint(1, 3),
            "min_down": rng.randint(1, 3),
            "initial_on": rng.random() < 0.4,
            "availability": [int(rng.random() < 0.88) for _ in range(self.steps)],
        }
        return keys | ({"priority": rng.randint(1, 2)} if has_rank and rng.random() < 0.5 else {})

    def model(self, folder):
        goals = [
            {"hard": f"sum(Lake.turbine_release) <= {self.water}"},
            {"maximize": "sum(Grid.avoided_cost) - sum(Lake.startup_cost)"},
        ]
        return plant(folder, goals, self.units, head=self.head, prices=self.prices)

    def allowed_pieces(self, name):
        """The pieces between the table's rows that lie in no zone, each as flows and powers at its two ends."""
        keys = self.units[name]
        low, high = np.array(keys["unit_power"])[:, 2].reshape(2, -1)
        powers = low + (high - low) * (self.head - 40) / 20
        zones = [zone[1:] for zone in keys["avoidance_zones"]]
        return [
            (FLOWS[row], FLOWS[row + 1], powers[row], powers[row + 1])
            for row in range(4)
            if not any(start <= FLOWS[row] < end for start, end in zones)
        ]

    def is_allowed(self, states):
        """Whether these states, by unit and step, keep every minimum time, outage and priority."""
        for name, keys in self.units.items():
            if not keeps_times(states[name], keys["initial_on"], keys["min_up"], keys["min_down"]):
                return False
            if any(
                is_on and not available for is_on, available in zip(states[name], keys["availability"], strict=True)
            ):
                return False
        for higher, lower in itertools.permutations(self.units, 2):
            if self.units[higher].get("priority", 9) < self.units[lower].get("priority", 0):
                for step, available in enumerate(self.units[higher]["availability"]):
                    if available and states[lower][step] and not states[higher][step]:
                        return False
        return True

    def best_value(self):
        """Try every allowed state and every piece. Within the pieces, water goes where it earns most."""
        best = 0.0
        pieces = {name: self.allowed_pieces(name) for name in self.units}
        patterns = list(itertools.product([False, True], repeat=self.steps))
        for choice in itertools.product(patterns, repeat=len(self.units)):
            states = dict(zip(self.units, choice, strict=True))
            if not self.is_allowed(states):
                continue
            cost = 0
            for name, keys in self.units.items():
                starts = sum(
                    now and not before for before, now in itertools.pairwise([keys["initial_on"], *states[name]])
                )
                cost += starts * keys["startup_cost"]
            running = [(name, step) for name in self.units for step in range(self.steps) if states[name][step]]
            prices = [self.prices[step] for _, step in running]
            for chosen in itertools.product(*(pieces[name] for name, _ in running)):
                best = max(best, self._revenue(chosen, prices) - cost)
        return best

    def _revenue(self, pieces, prices):
        left = self.water - sum(low for low, *_ in pieces)
        if left < 0:
            return -np.inf
        revenue = sum(price * piece[2] for piece, price in zip(pieces, prices, strict=True))
        rates = [price * (piece[3] - piece[2]) / 20 for piece, price in zip(pieces, prices, strict=True)]
        for rate in sorted(rates, reverse=True):
            revenue += rate * min(left, 20)
            left -= min(left, 20)
        return revenue


def relaxed_value_by_the_manual(prices, water, startup_cost):
    """The manual's own rows for one unit at a head of 60, with its binaries continuous."""
    cells = [(0,), (1, 2), (1, 2), (3, 4), (3, 4)]  # the corners at that head, as rows of the table
    width = 5 + len(cells) + 1  # in each step: the weights, the cells, and the start
    columns = np.arange(width * len(prices)).reshape(len(prices), width)
    gains = np.zeros(columns.size)
    upper_rows, sums = [], []

    def row(*terms):
        coefficients = np.zeros(columns.size)
        for chosen, values in terms:
            coefficients[chosen] += values
        return coefficients

    for step, price in enumerate(prices):
        weights, selectors, start = columns[step, :5], columns[step, 5:-1], columns[step, -1]
        gains[weights], gains[start] = price * np.array(POWER_BY_HEAD[60]), -startup_cost
        sums += [row((weights, 1)), row((selectors, 1))]
        upper_rows += [row((z, 1), (weights[list(cell)], -1)) for z, cell in zip(selectors, cells, strict=True)]
        before = [(columns[step - 1, 6:-1], -1)] if step else []
        upper_rows.append(row((selectors[1:], 1), (start, -1), *before))
    limits = [0] * len(upper_rows) + [water]
    upper_rows.append(row(*((columns[step, :5], np.array(FLOWS)) for step in range(len(prices)))))
    return -linprog(-gains, upper_rows, limits, sums, np.ones(len(sums))).fun
