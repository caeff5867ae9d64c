"""River models that a test builds or edits."""

import tomllib

import numpy as np
import tomli_w

import hpcfit

FOOT_M = 0.3048
CFS_M3S = FOOT_M**3
ACRE_FOOT_HM3 = 43560 * FOOT_M**3 / 1e6


class RiverModel(dict):
    """The document as a dictionary. It is saved whenever its path is asked for."""

    def __init__(self, folder, document):
        super().__init__(document)
        self.folder = folder

    @classmethod
    def copy_of(cls, source, folder):
        return cls(folder, tomllib.loads(source.read_text(encoding="utf-8")))

    @property
    def path(self):
        (self.folder / "model.toml").write_text(tomli_w.dumps(self), encoding="utf-8")
        return self.folder / "model.toml"

    def __fspath__(self):
        return str(self.path)

    def __str__(self):
        return str(self.path)

    @property
    def upper(self):
        return self["reservoir"]["Upper"]

    def plant(self, name="Upper"):
        return next(plant for plant in hpcfit.load(self).plants if plant.name == name)

    def planes(self, name="Upper", step=1, **options):
        return hpcfit.fit(self, **options).planes[self.plant(name).id, step]

    def errors(self):
        return [str(fault) for fault in hpcfit.check(self) if fault.severity == "error"]


def lake(folder, goals, steps=1, units=("acre-ft/day", "acre-ft"), **changes):
    """One storage reservoir, Lake, with daily steps."""
    bounds = {"storage": [0, 100_000], "outflow": [0, 50_000]} | changes.pop("bounds", {})
    return RiverModel(
        folder,
        {
            "time": {"start": "2026-01-01", "step": "1 day", "steps": steps},
            "units": {
                "flow": units[0],
                "volume": units[1],
                "length": "m",
                "power": "MW",
                "area": "km2",
                "rate": "mm/day",
            },
            "reservoir": {"Lake": {"initial_storage": 50_000, "bounds": bounds} | changes},
            "goal": named(goals),
        },
    )


def plain(folder, goals, **variables):
    """Variables and no river."""
    return RiverModel(folder, {"variables": variables, "goal": named(goals)})


def named(goals):
    """The goals, each named after its priority unless it has a name."""
    return [{"name": f"goal {priority}"} | goal for priority, goal in enumerate(goals, start=1)]


class Solved:
    """A dispatched river model. Calling it with "Object.slot", or a variable's name, gives that series."""

    def __init__(self, model, **options):
        self.result = hpcfit.dispatch(model, **options)
        self.goals = self.result.summary["goals"]
        self.rows = self.result.tables["series"].to_pylist()

    def __call__(self, name, column="optimized"):
        owner, _, slot = name.partition(".")
        values = [row[column] for row in self.rows if (row["object"], row["slot"]) == (owner, slot or "value")]
        assert values
        return np.array(values)

    @property
    def satisfactions(self):
        return [share for goal in self.goals for share in goal.get("satisfaction", [])]

    def frozen(self, priority):
        """The dual of each limit that this priority froze."""
        return {
            row["limit"]: row["dual"] for row in self.result.tables["frozen"].to_pylist() if row["priority"] == priority
        }


class Simulated(Solved):
    """A simulated river model, which is called as a `Solved` is."""

    def __init__(self, model):
        self.result = hpcfit.simulate(model)
        self.rows = self.result.table.to_pylist()

    def __call__(self, name, column="simulated"):
        return super().__call__(name, column)
