"""Helpers that many tests share."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hpcfit.model.curves import Curve, CurveFamily, Segments
from hpcfit.model.plant import Plant, Tailrace
from hpcfit.model.settings import FitConfig
from hpcfit.model.study import Production, Stage, Study

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent
PLANES = "hydro_models/fpha_hyperplanes.parquet"
HYDROS = "system/hydros.json"
MODELS = "system/hydro_production_models.json"
COBRE_PYTHON = os.environ.get("COBRE_PYTHON")
NOVOMODELO_PYTHON = os.environ.get("NOVOMODELO_PYTHON")
# On the example, a job that lasts long enough to be stopped half way
SLOW_OPTIONS = ("--method", "optimal", "--grid", 160, 160, "--max-planes", 6, "--threads", 1)
# Left to itself, rank 0 would fit a study as small as the example alone.
ALL_RANKS = {"HPCFIT_USE_ALL_RANKS": "1"}

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no folder of reference cases lies beside the checkout")
needs_cobre = pytest.mark.skipif(not COBRE_PYTHON, reason="COBRE_PYTHON names no Python with Cobre 0.18")
needs_novomodelo = pytest.mark.skipif(
    not NOVOMODELO_PYTHON, reason="NOVOMODELO_PYTHON names no Python with Novomodelo 0.23"
)


class Case:
    """A case folder that a test may edit."""

    def __init__(self, path):
        self.path = path

    def __fspath__(self):
        return str(self.path)

    def __str__(self):
        return str(self.path)

    def __truediv__(self, name):
        return self.path / name

    @contextmanager
    def json(self, name):
        """Yields a file's document, and saves it afterwards."""
        path = self.path / name
        document = json.loads(path.read_text(encoding="utf-8"))
        yield document
        path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")

    @contextmanager
    def hydro(self, hydro_id):
        with self.json(HYDROS) as document:
            yield next(hydro for hydro in document["hydros"] if hydro["id"] == hydro_id)

    @contextmanager
    def selection(self, hydro_id):
        """The plant's entry among the production models."""
        with self.json(MODELS) as document:
            yield next(model for model in document["production_models"] if model["hydro_id"] == hydro_id)

    @contextmanager
    def entry(self, hydro_id):
        """The plant's first stage range."""
        with self.selection(hydro_id) as selection:
            yield selection["stage_ranges"][0]

    @contextmanager
    def rows(self, stem):
        """Yields a table's rows as dictionaries, and saves them afterwards."""
        rows = pq.read_table(self.path / f"{stem}.parquet").to_pylist()
        yield rows
        self.write_table(stem, rows)

    def write_table(self, stem, rows):
        """With the types that Cobre insists on."""
        names = list(dict.fromkeys(name for row in rows for name in row))
        types_by_last_word = {"id": pa.int32(), "date": pa.date32()}
        schema = pa.schema([(name, types_by_last_word.get(name.split("_")[-1], pa.float64())) for name in names])
        pq.write_table(pa.Table.from_pylist(rows, schema), self.path / f"{stem}.parquet", compression="zstd")

    def use_as_precomputed(self, planes):
        shutil.copyfile(planes, self / "system/fpha_hyperplanes.parquet")
        (self / MODELS).write_text((self / MODELS).read_text().replace('"computed"', '"precomputed"'))

    def to_novomodelo(self):
        """Rewrites a case for Cobre 0.18 as one for Novomodelo 0.23."""
        with self.json("penalties.json") as document:
            document["hydro"]["fpha_violation_cost"] = 30000.0
        initial = json.loads((self / "initial_conditions.json").read_text())
        entries = initial["storage"] + initial["filling_storage"]
        hydros = [{"hydro_id": entry["hydro_id"], "storage_hm3": entry["value_hm3"]} for entry in entries]
        (self / "boundary_conditions.json").write_text(json.dumps({"hydros": hydros}))
        (self / "initial_conditions.json").unlink()
        if (self / "constraints/generic_constraints.json").exists():
            with self.json("constraints/generic_constraints.json") as document:
                for constraint in document["constraints"]:
                    constraint["slack"].setdefault("penalty_basis", "per_hour")
        return self

    def shuffle(self, seed):
        """Puts the rows of the tables, and the plants and stages, in another order."""
        rng = np.random.default_rng(seed)
        for path in sorted(self.path.glob("s*/*.parquet")):
            table = pq.read_table(path)
            pq.write_table(table.take(rng.permutation(len(table))), path, compression="zstd")
        for name, key in ((HYDROS, "hydros"), (MODELS, "production_models"), ("stages.json", "stages")):
            with self.json(name) as document:
                rng.shuffle(document[key])


def constrain(case, expression, bounds, expressions=(), penalty=300.0):
    """Gives a case of four stages one soft generic constraint."""
    constraint = {"id": 0, "name": "c", "expression": expression, "slack": {"enabled": True, "penalty": penalty}}
    if (case / "boundary_conditions.json").exists():
        constraint["slack"]["penalty_basis"] = "per_hour"
    named = [{"name": name, "expression": text} for name, text in dict(expressions).items()]
    (case / "constraints/generic_constraints.json").write_text(
        json.dumps({"constraints": [constraint], "expressions": named})
    )
    empty = {"constraint_id": 0, "block_id": None, "bound_lower": None, "bound_upper": None}
    rows = [empty | {"stage_id": stage_id} | bounds for stage_id in range(4)]
    case.write_table("constraints/generic_constraint_bounds", rows)


def launch(*words, ranks=None, env=None):
    """The installed program as a process, under a real mpirun if ranks are given."""
    launcher = [] if ranks is None else [BIN / "mpirun", "-n", ranks]
    return run_process(*launcher, BIN / "hpcfit", *words, env=env)


def environment(changes=None):
    return os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "HPCFIT_TRACEBACK": ""} | (changes or {})


def run_process(*words, env=None, **options):
    command = list(map(str, words))
    return subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment(env), **options)


def snapshot(folder):
    """The content of every file, to show later that nothing has changed."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def table_bytes(folder):
    """The content of every Parquet table, by its name within the folder."""
    tables = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.parquet")}
    assert tables
    return tables


def score(case, planes, against=None):
    """The errors of a plane file, by a script of the reference material that shares no code with hpcfit."""
    options = ["--against", against] if against else []
    finished = run_process(sys.executable, SHARED / "score_planes.py", case, planes, *options)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


def run_cobre(case, output):
    return _run_solver(COBRE_PYTHON, "cobre", case, output)


def run_novomodelo(case, output):
    return _run_solver(NOVOMODELO_PYTHON, "novomodelo", case, output)


def _run_solver(python, package, case, output):
    program = f"import {package}, json, sys; print(json.dumps({package}.run.run(sys.argv[1], output_dir=sys.argv[2])))"
    finished = run_process(python, "-c", program, case, output)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout.splitlines()[-1])


def polynomial_tailrace(*coefficients):
    return Tailrace(CurveFamily.single(Segments.polynomial(coefficients)))


def simple_plant(**changes):
    fields = {
        "id": 1,
        "name": "Test",
        "downstream_id": None,
        "min_storage_hm3": 100.0,
        "max_storage_hm3": 500.0,
        "max_turbined_m3s": 200.0,
        "capacity_mw": 1000.0,
        "forebay": Curve.through([(100, 150), (300, 170), (500, 180)]),
        "tailrace": polynomial_tailrace(100.0, 0.01),
    }
    return Plant(**fields | changes)


def random_plant(seed):
    """Plants of every shape: bumpy or level, with one volume or many, capped or not."""
    rng = np.random.default_rng(seed)
    volumes = rng.uniform(1, 500) + np.cumsum(rng.uniform(1, 900, rng.choice([1, 2, 5, 30])))
    head_m, flow_m3s = rng.uniform(15, 300), rng.uniform(20, 5000)
    rises_m = np.cumsum(rng.uniform(0, 1, len(volumes))) / len(volumes) * head_m * rng.choice([0, 0.05, 0.5])
    tail_flows = np.linspace(0, 3 * flow_m3s, 6)
    tail_levels = 400 + np.cumsum(rng.uniform(0, 0.02 * head_m, 6))
    tailraces = [
        polynomial_tailrace(400.0),
        polynomial_tailrace(400.0, 0.05 * head_m / flow_m3s, -0.004 * head_m / flow_m3s**2),
        Tailrace(CurveFamily.single(Segments.linear(Curve(tail_flows, tail_levels)))),
    ]
    return simple_plant(
        min_storage_hm3=volumes[0],
        max_storage_hm3=volumes[-1],
        max_turbined_m3s=flow_m3s,
        capacity_mw=9e-3 * flow_m3s * head_m * rng.choice([0.3, 0.8, 1.0, 3.0]),
        forebay=Curve(volumes, 400 + head_m + rises_m),
        tailrace=tailraces[rng.integers(3)],
        loss_factor=rng.choice([0, 0.03]),
        loss_m=rng.choice([0, 0.7]),
        efficiency=rng.uniform(0.8, 0.95),
        mean_inflow_m3s=rng.choice([0, 0.6]) * flow_m3s,
    )


def study_of(plant, fit_config=None, **changes):
    """A study of this plant alone, in one stage."""
    production = Production(
        "fpha", plant.max_storage_hm3, plant.max_turbined_m3s, 0.009, fit_config=fit_config or FitConfig()
    )
    return Study(Path("test"), (plant,), (Stage(0),), {plant.id: (production,)}, **changes)


ODD_VALUES = [None, True, "", "x", [], {}, [[]], -1, 0, 1, 3, 0.5, 1e-320, 1e29, -1e29, 1e308, 2**70, float("nan")]


def damaged_value(document, rng, odd_values=ODD_VALUES):
    """Replaces, removes or repeats one value somewhere inside."""
    holder = None
    key = None
    value = document
    while isinstance(value, dict | list) and value:
        if holder is not None and rng.random() >= 0.9:  # now and then, stop above the leaves
            break
        holder = value
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        value = holder[key]
    action = rng.random()
    if action < 0.15:
        del holder[key]
    elif action < 0.25 and isinstance(holder, list):
        holder.append(value)
    elif action < 0.6 and isinstance(value, float):
        holder[key] = value * rng.choice([-1, 0, 1e-9, 0.5, 2, 1e9])
    else:
        holder[key] = rng.choice(odd_values)
    return document


def damage(path, rng):
    """Deletes or cuts the file, or changes one byte or one value. A table with a changed value becomes CSV."""
    data = bytearray(path.read_bytes())
    action = rng.random()
    if action < 0.05:
        path.unlink()
    elif action < 0.1:
        path.write_bytes(data[: rng.randrange(len(data))])
    elif action < 0.25:
        data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(data)
    elif path.suffix == ".json":
        path.write_text(json.dumps(damaged_value(json.loads(data), rng)))
    else:
        table = pq.read_table(path)
        rows = damaged_value([table.column_names, *(list(row.values()) for row in table.to_pylist())], rng)
        path.unlink()
        lines = (",".join(map(str, row)) if isinstance(row, list) else str(row) for row in rows)
        path.with_suffix(".csv").write_text("\n".join(lines))
