"""Whatever is done to a case, the outcome is finite planes or exit 2."""

import random

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import PLANES, damage


@pytest.mark.parametrize("seed", range(150))
def test_a_damaged_case_fits_or_is_refused(case, cli, seed):
    rng = random.Random(seed)
    files = [*case.path.glob("system/hydro*"), *case.path.glob("*/tail*"), *case.path.glob("*/inflow*")]
    files += [case / "stages.json", case / "initial_conditions.json", case / "constraints/generic_parameters.json"]
    for path in rng.sample(sorted(files), rng.choice([1, 1, 2])):
        damage(path, rng)
    fitted, checked = cli(case), cli("check", case)
    assert fitted.status in (0, 2), fitted.err
    assert checked.status in (0, 2), checked.err
    if fitted.status == 0:
        planes = pq.read_table(case / "output" / PLANES)
        assert all(np.isfinite(planes[name].to_numpy()).all() for name in planes.column_names[3:7])


@pytest.mark.parametrize("seed", range(80))
def test_a_damaged_case_is_dispatched_or_refused(case, cli, seed):
    rng = random.Random(seed)
    damage(rng.choice(sorted(path for path in case.path.rglob("*") if path.is_file())), rng)
    finished = cli("dispatch", case)
    assert finished.status in (0, 2), finished.err
