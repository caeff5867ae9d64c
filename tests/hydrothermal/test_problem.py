"""A cost problem is a value: it can be stored, solved again, and given another study."""

import io
import pickle
from dataclasses import replace

import deck_features as features
import numpy as np
import pyarrow.parquet as pq
import pytest
from support import constrain

import hpcfit
from hpcfit.fitting.executor import Executor
from hpcfit.fitting.progress import Progress
from hpcfit.formats.cobre.case import read_case
from hpcfit.formats.cobre.system import read_system
from hpcfit.hydrothermal.problem import CostProblem
from hpcfit.lp.schedule import ScheduleOptions
from hpcfit.model.parameters import GivenParameter
from hpcfit.model.settings import Settings

PARAMETERS = "constraints/generic_parameters.json"


def read_problem(case):
    found = read_case(case.path, "dispatch")
    system = read_system(found)
    found.context.raise_errors()
    return CostProblem(found.study, system)


def solve(problem, refits=0, planes=None):
    if planes is None:
        planes = hpcfit.fit(problem.study).planes
    executor = Executor(hpcfit.Team(), 1, Progress())
    options = ScheduleOptions(refits=refits, settings=Settings(), executor=executor, save_lp=lambda program: None)
    return problem.schedule(planes, options)


def result_bytes(schedule):
    written = {"summary": repr(schedule.summary).encode()}
    for name, table in schedule.tables.items():
        file = io.BytesIO()
        pq.write_table(table, file)
        written[name] = file.getvalue()
    return written


@pytest.fixture
def constrained(short):
    """A binding constraint that depends on a given parameter, a computed one, a dead volume and an inflow."""
    with short.json(PARAMETERS) as document:
        document["scalar_parameters"].append({"id": 9, "name": "weight", "kind": "constant", "value": 2.0})
    expression = "@rho_garca * hydro_useful_volume_final(0) + @weight * hydro_inflow(3) + @lower_pool"
    constrain(short, expression, {"bound_lower": 9000.0}, {"lower_pool": "@weight * hydro_storage(5)"}, penalty=5.0)
    return short


def test_a_problem_pickles_and_solves_again_to_the_same_bytes(constrained):
    problem = read_problem(constrained)
    copy_before = pickle.loads(pickle.dumps(problem))
    first = result_bytes(solve(problem, refits=1))
    copy_after = pickle.loads(pickle.dumps(problem))
    for again in (problem, copy_before, copy_after):
        assert result_bytes(solve(again, refits=1)) == first


def test_other_inflows_cost_what_the_edited_case_costs(constrained):
    constrained.to_novomodelo()  # whose bound on invented inflow follows the inflow too
    problem = read_problem(constrained)
    before = result_bytes(solve(problem))
    inflow_m3s = {0: [90.0, 60.0, 150.0, 200.0], 3: [40.0, -20.0, 10.0, 80.0]}
    with constrained.rows("scenarios/inflow_seasonal_stats") as rows:
        for row in rows:
            if row["hydro_id"] in inflow_m3s:
                row["mean_m3s"] = inflow_m3s[row["hydro_id"]][row["stage_id"]]

    drier = result_bytes(solve(problem.with_inflows(inflow_m3s)))
    assert drier == result_bytes(hpcfit.dispatch(constrained))
    assert drier["summary"] != before["summary"]
    assert result_bytes(solve(problem)) == before


def other_initial_storage(case):
    with case.json("initial_conditions.json") as document:
        document["storage"][3]["value_hm3"] = 5000.0


def other_parameter(case):
    with case.json(PARAMETERS) as document:
        document["scalar_parameters"][-1]["value"] = 0.5


def other_productivity(case):
    with case.entry(4) as entry:
        entry["productivity_mw_per_m3s"] = 0.4


def plant_below_at_a_constant_productivity(case):
    with case.entry(1) as entry:
        del entry["fpha_config"]
        entry.update(model="constant_productivity", productivity_mw_per_m3s=0.3)


def other_dead_volume(case):
    with case.hydro(0) as hydro:
        hydro["reservoir"]["min_storage_hm3"] = 1300.0


def other_full_volume(case):
    with case.hydro(3) as hydro:
        hydro["reservoir"]["max_storage_hm3"] = 3000.0


def less_flow(case):
    with case.hydro(4) as hydro:
        hydro["generation"]["max_turbined_m3s"] = 10.0


def less_capacity(case):
    with case.hydro(6) as hydro:
        hydro["generation"]["max_generation_mw"] = 120.0


def other_cascade(case):
    with case.hydro(4) as hydro:
        hydro["downstream_id"] = 3


@pytest.mark.parametrize(
    "edit",
    [
        other_initial_storage,
        other_parameter,
        other_productivity,
        plant_below_at_a_constant_productivity,
        other_dead_volume,
        other_full_volume,
        less_flow,
        less_capacity,
        other_cascade,
    ],
)
def test_another_study_gives_what_the_edited_case_gives(constrained, edit):
    problem = read_problem(constrained)
    cost_before = solve(problem).summary["total_cost"]
    edit(constrained)
    found = solve(replace(problem, study=hpcfit.load(constrained)))
    assert result_bytes(found) == result_bytes(hpcfit.dispatch(constrained))
    assert found.summary["total_cost"] != pytest.approx(cost_before, rel=1e-6)


def test_a_plant_with_no_unit_groups_may_grow(short):
    with short.hydro(4) as hydro:
        hydro["bus_id"] = hydro.pop("unit_groups")[0]["bus_id"]
        hydro["generation"].update(max_turbined_m3s=5.0, max_generation_mw=3.0)
    problem = read_problem(short)
    plants = list(problem.study.plants)
    plants[4] = replace(plants[4], max_turbined_m3s=12.0, capacity_mw=6.3)
    rows = solve(replace(problem, study=replace(problem.study, plants=tuple(plants)))).tables["hydros"].to_pylist()
    most_m3s = max(row["turbined_m3s"] for row in rows if row["hydro_id"] == 4)
    assert most_m3s == pytest.approx(6.3 / 0.63)  # its capacity, at its constant productivity


@pytest.mark.parametrize(
    ("inflow_m3s", "message"),
    [
        ({88: [1.0] * 4}, "no such plant; found 88"),
        ({0: [1.0] * 3}, 'plant 0 "Serra da Garça": wrong number of values; found 3; expected a list of 4'),
        ({0: 1.0}, "wrong number of values"),
        ({0: [1.0, 1.0, np.nan, 1.0]}, "not a finite number in stage 2"),
    ],
)
def test_faulty_inflows_are_refused(short, inflow_m3s, message):
    with pytest.raises(hpcfit.InputError, match=message):
        read_problem(short).with_inflows(inflow_m3s)


def test_a_study_that_the_system_cannot_follow_is_refused(constrained):
    problem = read_problem(constrained)
    study = problem.study
    planes = hpcfit.fit(study).planes
    others = tuple(parameter for parameter in study.parameters if parameter.name != "weight")
    first_stage = replace(study.stages[0], block_hours=(1.0, 2.0))
    for changes, message in [
        ({"plants": study.plants[1:]}, "the plants are not those of the case"),
        ({"stages": (first_stage, *study.stages[1:])}, "the stages are not those of the case"),
        ({"inflow_m3s": {0: np.ones(1)}}, "wrong number of values"),
        ({"initial_storage_hm3": {88: 1.0}}, "no such plant; found 88"),
        ({"initial_storage_hm3": {0: np.nan}}, "not a finite number"),
        ({"parameters": others}, 'constraint 0 "c": the study has no parameter "weight"'),
    ]:
        with pytest.raises(hpcfit.InputError, match=message):
            solve(replace(problem, study=replace(study, **changes)), planes=planes)


def test_a_parameter_that_makes_a_constraint_divide_by_zero_is_refused(short):
    constrain(short, "hydro_storage(0) / @rho_garca", {"bound_lower": 10.0})
    problem = read_problem(short)
    zero = GivenParameter("rho_garca", {(stage.id, None): 0.0 for stage in problem.study.stages})
    with pytest.raises(hpcfit.InputError, match='constraint 0 "c": division by zero'):
        solve(replace(problem, study=replace(problem.study, parameters=(zero,))))


def test_every_listed_variable_can_be_named_in_a_constraint(short):
    for edit in (features.pumping, features.contracts, features.sources):
        edit(short)
    with short.json("system/thermals.json") as document:
        document["thermals"][0]["anticipated_config"] = {"lead_stages": 1}
    names = [variable.name for component in read_problem(short).system.components for variable in component.variables()]
    assert len(set(names)) == len(names) == 31
    arguments = {"line_flow": "source_bus=0, target_bus=1", "contract_export": 1}
    plain = hpcfit.dispatch(short).summary
    constrain(short, " + ".join(f"{name}({arguments.get(name, 0)})" for name in names), {"bound_lower": -1e6})
    constrained = hpcfit.dispatch(short).summary
    assert constrained["lp"]["rows"] == plain["lp"]["rows"] + 8  # four stages of two blocks
    assert constrained["total_cost"] == pytest.approx(plain["total_cost"], rel=1e-9)
