"""What real decks have, on invented cases: its cost in each solver, and the laws that its result tables obey."""

import csv

import deck_features as features
import numpy as np
import pytest
from support import SHARED, needs_cobre, needs_novomodelo, needs_shared, run_cobre, run_novomodelo

import hpcfit

# The lower bounds that Cobre 0.18.0 and Novomodelo 0.23.2 converge to; two tests below derive them again.
COSTS = {
    features.sources: (54707370.3220, 54707370.3220),
    features.pumping: (75777442.7254, 75777442.7254),
    features.pumping_in_a_constraint: (83448601.9237, 83448601.9237),
    features.contracts: (71864495.3462, 71864495.3462),
    features.anticipated: (64489681.5766, 64489681.5766),
    features.anticipated_in_a_constraint: (80263415.8298, 80263415.8298),
    features.post_study: (73196105.7393, 73196105.7393),
    features.group_bounds: (89403529.8315, 89403529.8315),
    features.two_buses: (232546589.4273, 285346702.4278),
    features.a_cell_in_a_constraint: (87289542.2309, 87289542.2309),
    features.travel_time: (100379228.5087, 100379228.5087),
    features.travelling_inflow_in_a_constraint: (260453426.8526, 260807843.0799),
    features.chronological: (90125425.9620, 90125425.9620),
    features.chronological_travel: (104715465.8358, 104715465.8358),
    features.travel_into_chronological_stages: (110379955.1572, 110379955.1572),
    features.chronological_travel_in_a_constraint: (265147421.7864, 265246265.8459),
    features.chronological_evaporation_in_a_constraint: (99964030.0213, 99964030.0213),
    features.chronological_pumping: (79630199.6816, 79630199.6816),
    features.chronological_storage_in_a_constraint: (149560736.9583, 149560736.9583),
    features.chronological_stage_storage_in_a_constraint: (156668382.0113, 156668382.0113),
    features.risk_measure: (86391993.8840, 86391993.8840),
    features.inflows_from_history: (84041138.0491, 84041138.0491),
    features.autoregression: (341043508.0065, 456784420.8213),
    features.annual_autoregression: (404419593.5699, 563712911.4968),
    features.external_inflows: (193674332.2301, 193674332.2301),
    features.nodes: (109474463.4733, 109474463.4733),
    features.a_line_by_its_buses: (160414818.3604, 160414808.2606),
    features.flow_of_a_line: (None, 160414808.2606),
    features.deficit_depths: (None, 123979036.8239),
    features.storage_priced_per_unit: (None, 359135977.4023),
    features.power_priced_per_unit: (None, 100836427.1684),
    features.active_at_the_peak: (None, 96105675.4390),
    features.data_terms: (None, 141251178.8413),
    features.volume_terms: (None, 108929782.8343),
}
IN_COBRE = {edit: cost for edit, (cost, _) in COSTS.items() if cost is not None}
IN_NOVOMODELO = {edit: cost for edit, (_, cost) in COSTS.items()}


@pytest.mark.parametrize("edit", IN_COBRE)
def test_a_feature_costs_what_it_does_in_cobre(short, edit):
    edit(short)
    assert hpcfit.dispatch(short).summary["total_cost"] == pytest.approx(IN_COBRE[edit], rel=1e-6)


@pytest.mark.parametrize("edit", IN_NOVOMODELO)
def test_a_feature_costs_what_it_does_in_novomodelo(short, edit):
    edit(short.to_novomodelo())
    assert hpcfit.dispatch(short).summary["total_cost"] == pytest.approx(IN_NOVOMODELO[edit], rel=1e-6)


@needs_cobre
@pytest.mark.parametrize("edit", IN_COBRE)
def test_those_costs_are_cobres(short, tmp_path, edit):
    edit(short)
    assert run_cobre(short, tmp_path / "solver")["lower_bound"] == pytest.approx(IN_COBRE[edit], rel=1e-8)


@needs_novomodelo
@pytest.mark.parametrize("edit", IN_NOVOMODELO)
def test_those_costs_are_novomodelos(short, tmp_path, edit):
    edit(short.to_novomodelo())
    assert run_novomodelo(short, tmp_path / "solver")["lower_bound"] == pytest.approx(IN_NOVOMODELO[edit], rel=1e-8)


def reference_costs(table, folder):
    if not SHARED.is_dir():
        return []
    with (SHARED / table).open() as file:
        return [(f"{folder}/{row['case']}", float(row["total_cost"])) for row in csv.DictReader(file)]


@needs_shared
@pytest.mark.parametrize(
    ("name", "cost"),
    reference_costs("features/expected.csv", "features/cases") + reference_costs("decks/expected/costs.csv", "decks"),
)
def test_a_reference_case_has_its_cost(name, cost):
    assert hpcfit.dispatch(SHARED / name).summary["total_cost"] == pytest.approx(cost, rel=1e-6)


def with_everything(case):
    for edit in (
        features.sources,
        features.contracts,
        features.post_study,
        features.two_buses,
        features.chronological_travel,
        features.pumping,
    ):
        edit(case)
    return case


def by_entity(result, stem, column):
    """A column, by entity and block. The short example has eight blocks."""
    return result.tables[stem][column].to_numpy().reshape(-1, 8)


def test_each_bus_balances_with_what_the_other_tables_give_it(short):
    result = hpcfit.dispatch(with_everything(short))
    wind, sun, late = by_entity(result, "non_controllables", "generation_mw")
    bought, sold = by_entity(result, "contracts", "power_mw")
    (pumped_m3s,) = by_entity(result, "pumping_stations", "pumped_m3s")
    hydro_mw = by_entity(result, "hydros", "generation_mw")
    cell_mw = by_entity(result, "hydro_cells", "generation_mw")

    def buses(column):
        return by_entity(result, "buses", column)

    assert buses("non_controllable_mw") == pytest.approx(np.array([sun, wind + late]))
    assert buses("contract_mw") == pytest.approx(np.array([-sold, bought]))
    assert buses("pumping_mw") == pytest.approx(np.array([-1.1 * pumped_m3s, np.zeros(8)]))
    assert hydro_mw[3] == pytest.approx(cell_mw.sum(axis=0))
    assert buses("hydro_mw") == pytest.approx(np.array([hydro_mw[:3].sum(axis=0), hydro_mw[4:].sum(axis=0)]) + cell_mw)
    sources = ("hydro", "thermal", "import", "deficit", "non_controllable", "contract", "pumping")
    assert sum(buses(f"{source}_mw") for source in sources) - buses("excess_mw") == pytest.approx(buses("load_mw"))


def test_no_water_is_made_or_lost_on_its_way(short):
    result = hpcfit.dispatch(with_everything(short))

    def hydros(column):
        return by_entity(result, "hydros", column)

    hm3_per_m3s = 0.0036 * hydros("hours")[0]
    gained_m3s = hydros("inflow_m3s") + hydros("invented_inflow_m3s") - hydros("evaporation_m3s")
    to_the_sea_m3s = hydros("turbined_m3s")[7] + hydros("spillage_m3s")[7]
    on_its_way_at_first_hm3 = 0.0036 * (150 * 100 + 60 * 900)
    at_first_hm3 = hydros("storage_initial_hm3")[:, 0].sum() + on_its_way_at_first_hm3
    at_last_hm3 = (
        hydros("storage_final_hm3")[:, -1].sum() + by_entity(result, "in_transit", "in_transit_hm3")[:, -1].sum()
    )
    assert at_last_hm3 - at_first_hm3 == pytest.approx((gained_m3s.sum(axis=0) - to_the_sea_m3s) @ hm3_per_m3s)


def test_a_case_without_them_has_no_such_tables_and_leaves_none_from_before(short, example, tmp_path):
    hpcfit.dispatch(with_everything(short), output=tmp_path / "out")
    assert (tmp_path / "out/dispatch/post_study.parquet").exists()
    plain = hpcfit.dispatch(example, output=tmp_path / "out")
    assert set(plain.tables) == {"hydros", "thermals", "lines", "buses", "violations"}
    assert not (tmp_path / "out/dispatch/post_study.parquet").exists()


@pytest.mark.parametrize("lookahead", [2, 3])
def test_a_rolling_horizon_takes_them_all_and_costs_no_less_than_one_lp(short, lookahead):
    whole = hpcfit.dispatch(with_everything(short)).summary["total_cost"]
    rolled = hpcfit.dispatch(short, lookahead=lookahead).summary["total_cost"]
    assert whole * (1 - 1e-9) <= rolled <= whole * 1.01


@pytest.mark.parametrize("edit", [features.chronological_travel, features.pumping, features.post_study])
def test_a_refit_converges_with_them(short, edit):
    edit(short)
    summary = hpcfit.dispatch(short, refit=6, max_planes=3).summary
    assert summary["generation_error_pct"] < 0.02
    assert summary["true_cost"] < summary["rounds"][0]["true_cost"]


def test_the_summary_says_in_a_line_what_was_simplified(short):
    features.risk_measure(short)
    features.inflows_from_history(short)
    with short.json("config.json") as document:
        document["estimation"]["max_order"] = 2
    summary = hpcfit.dispatch(short).summary
    assert summary["total_cost"] == pytest.approx(IN_COBRE[features.inflows_from_history], rel=1e-6)
    (note,) = [note for note in summary["notes"] if "simplified" in note]
    assert "seasonal means stand for the PAR model" in note
    assert "risk measure" in note


def test_the_replay_raises_a_tailrace_by_the_flows_that_share_it(short):
    """A plant of one volume, with a straight tailrace, gives power for each m³/s along a straight line in that flow."""
    with short.to_novomodelo().hydro(1) as hydro:
        hydro["tailrace"] = {"type": "polynomial", "coefficients": [655.0, 0.02]}
    alone = hpcfit.dispatch(short)
    with short.hydro(1) as hydro:
        hydro["tailrace_flow"] = {
            "own_outflow_factor": 0.5,
            "outflow_influences": [{"hydro_id": 2, "factor": 0.8}],
            "incremental_inflow_influences": [{"hydro_id": 3, "factor": 0.25}],
        }
    shared = hpcfit.dispatch(short)

    def flows_m3s(result):
        return by_entity(result, "hydros", "turbined_m3s") + by_entity(result, "hydros", "spillage_m3s")

    def productivities(result):
        return by_entity(result, "hydros", "exact_generation_mw")[1] / by_entity(result, "hydros", "turbined_m3s")[1]

    line = np.polynomial.Polynomial.fit(flows_m3s(alone)[1], productivities(alone), 1)
    inflow_m3s = by_entity(shared, "hydros", "inflow_m3s")
    tailrace_m3s = 0.5 * flows_m3s(shared)[1] + 0.8 * flows_m3s(shared)[2] + 0.25 * inflow_m3s[3]
    assert productivities(shared) == pytest.approx(line(tailrace_m3s))


FAULTS = [
    ("system/pumping_stations.json", "pumping_stations", {"source_hydro_id": 77}, "source_hydro_id"),
    ("system/pumping_stations.json", "pumping_stations", {"flow": {"min_m3s": 9, "max_m3s": 2}}, "flow"),
    ("system/energy_contracts.json", "contracts", {"type": "swap"}, "type"),
    ("system/energy_contracts.json", "contracts", {"bus_id": 9}, "bus_id"),
    (
        "system/non_controllable_sources.json",
        "non_controllable_sources",
        {"max_generation_mw": -1},
        "max_generation_mw",
    ),
    (
        "system/non_controllable_sources.json",
        "non_controllable_sources",
        {"alow_curtailment": True},
        "alow_curtailment",
    ),
    ("post_study_stages.json", "thermal_bounds", {"thermal_id": 9}, "thermal_id"),
    ("initial_conditions.json", "past_defluences", {"end_date": "2031-01-01"}, "end_date"),
]


@pytest.mark.parametrize(("file", "key", "change", "place"), FAULTS)
def test_a_fault_is_named_by_its_file_and_place(short, file, key, change, place):
    with with_everything(short).json(file) as document:
        document[key][0].update(change)
    with pytest.raises(hpcfit.InputError) as refusal:
        hpcfit.dispatch(short)
    assert [fault for fault in refusal.value.faults if fault.file == file and place in str(fault)]
