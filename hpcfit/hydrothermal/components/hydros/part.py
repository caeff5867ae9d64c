"""The hydro plants' part of the LP, and its results."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.component import ColumnTerm, ComponentLp
from hpcfit.hydrothermal.components.hydros.cells import CellLp
from hpcfit.hydrothermal.components.hydros.evaporation import add_evaporation
from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.components.hydros.planes import add_planes
from hpcfit.hydrothermal.components.hydros.power import add_turbines
from hpcfit.hydrothermal.components.hydros.soft_limits import add_filling_limits, add_flow_and_power_limits
from hpcfit.hydrothermal.components.hydros.tailrace import LateralFlowLp
from hpcfit.hydrothermal.components.hydros.travel import transit_results
from hpcfit.hydrothermal.components.hydros.water import WaterLp
from hpcfit.hydrothermal.cost_lp import CostLp, PowerFlow
from hpcfit.hydrothermal.entities import EntityList
from hpcfit.hydrothermal.tables import block_table
from hpcfit.hydrothermal.uncertainty import Scenario, in_place_of
from hpcfit.lp.indices import NONE
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Floats


class HydroLp(ComponentLp):
    """All the columns and rows of the hydro plants."""

    def __init__(self, operation: HydroOperation, lp: CostLp) -> None:
        self.operation = operation
        self.study = lp.study
        self.calendar = lp.calendar
        self.turbines = add_turbines(lp, operation)
        self.cells = CellLp(lp, operation, self.turbines)
        self.water = WaterLp(lp, operation, self.turbines.turbined)
        self.evaporation = add_evaporation(lp, operation, self.water)
        self.lateral = LateralFlowLp(lp, operation, self.turbines.turbined, self.water)
        add_planes(lp, operation, self.turbines, self.cells, self.water, self.lateral.columns)
        add_flow_and_power_limits(lp, operation, self.turbines, self.cells, self.water)
        add_filling_limits(lp, operation, self.water)
        on_one_bus = np.where(operation.groups.is_split[:, None], NONE, self.turbines.generation)
        lp.power_flows.append(PowerFlow(heading="hydro_mw", terms=[ColumnTerm(on_one_bus)], to_bus=operation.bus))
        self._mean_inflow_m3s = operation.local_inflow_m3s

    def take_scenario(self, lp: CostLp, scenario: Scenario) -> None:
        """Let the scenario's inflows flow."""
        inflow_m3s = in_place_of(self._mean_inflow_m3s, scenario.inflow_m3s)
        self.operation = replace(self.operation, local_inflow_m3s=inflow_m3s)
        self.water.take_inflows(lp, self.operation)
        self.lateral.take_inflows(lp, self.operation)

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return each plant's flows and generation in each block, beside the water and energy of the block's stage."""
        results = {
            "turbined_m3s": solution[self.turbines.turbined],
            "spillage_m3s": solution[self.water.spill],
            "diversion_m3s": solution[self.water.diversion],
            "generation_mw": solution[self.turbines.generation],
        }
        results |= self._water_results(solution)
        for heading, values in self._energy_results(solution).items():
            results[heading] = self.calendar.by_block(values)
        tables = {"hydros": block_table("hydro_id", self.operation.entities, self.calendar, results)}
        return tables | self.cells.result_tables(solution) | self._transit_tables(solution)

    def _water_results(self, solution: Solution) -> dict[str, Floats]:
        water, by_block = self.water, self.calendar.by_block
        asked_m3s = self.operation.limits.water_withdrawal_m3s
        withdrawn_m3s = asked_m3s - solution[water.withdrawal_missed] + solution[water.withdrawal_exceeded]
        return {
            "storage_initial_hm3": solution[water.start_storage],
            "storage_final_hm3": solution[water.end_storage],
            "inflow_m3s": by_block(self.operation.local_inflow_m3s),
            "invented_inflow_m3s": by_block(solution[water.invented_inflow]),
            "evaporation_m3s": solution[self.evaporation],
            "withdrawal_m3s": by_block(withdrawn_m3s),
            "water_value_per_hm3": by_block(-solution.duals(water.carry_over)),
        }

    def _transit_tables(self, solution: Solution) -> dict[str, pa.Table]:
        travels, plants = self.water.travels, self.study.plants
        if not travels:
            return {}
        outflow_m3s = solution[self.turbines.turbined] + solution[self.water.spill]
        by_plant = [transit_results(travel, outflow_m3s[plant], self.calendar) for plant, travel in travels.items()]
        results = {heading: np.array([own[heading] for own in by_plant]) for heading in by_plant[0]}
        senders = EntityList(
            noun="plant", ids=[plants[each].id for each in travels], names=[plants[each].name for each in travels]
        )
        return {"in_transit": block_table("hydro_id", senders, self.calendar, results)}

    def _energy_results(self, solution: Solution) -> dict[str, Floats]:
        """Return inflow and storage as energy (ENA and EARM), at the productivity of each plant and all below it."""
        from hpcfit.physics.energy import energy_scalars, stored_energy_mwh

        scalars = energy_scalars(self.study)
        inflow_m3s = self.operation.local_inflow_m3s
        initial_hm3 = solution[self.water.incoming_storage]
        final_hm3 = solution[self.water.final_storage]
        inflow_mw = np.empty(inflow_m3s.shape)
        initial_mwh = np.empty(inflow_m3s.shape)
        final_mwh = np.empty(inflow_m3s.shape)
        for position, plant in enumerate(self.study.plants):
            productivity = scalars[plant.id].accumulated_productivity_mw_per_m3s
            inflow_mw[position] = productivity * inflow_m3s[position]
            initial_mwh[position] = stored_energy_mwh(plant, initial_hm3[position], productivity)
            final_mwh[position] = stored_energy_mwh(plant, final_hm3[position], productivity)
        return {"ena_mw": inflow_mw, "earm_initial_mwh": initial_mwh, "earm_final_mwh": final_mwh}
