"""Energy contracts. An import feeds its bus and an export drains it. Each costs its price, negative for a sale."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.component import ColumnSum, ColumnTerm, Component, ComponentLp, ConstraintVariable
from hpcfit.hydrothermal.cost_lp import CostLp, PowerFlow
from hpcfit.hydrothermal.tables import block_table
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Contracts(Component):
    """The contracts of a system."""

    bus: Ints
    is_import: Bools
    is_in_service: Bools  # by stage
    min_mw: Floats  # by block
    max_mw: Floats  # by block
    price_per_mwh: Floats  # by block

    def variables(self) -> list[ConstraintVariable]:
        """List the variables that constraints may name. Each is 0 for a contract of the other type."""
        return [ConstraintVariable("contract_import", _import), ConstraintVariable("contract_export", _export)]

    def add_to(self, lp: CostLp) -> "ContractLp":
        """Add the contracts to the LP."""
        return ContractLp(self, lp)


class ContractLp(ComponentLp):
    """The columns of power, by contract and block."""

    def __init__(self, contracts: Contracts, lp: CostLp) -> None:
        self.contracts = contracts
        self.calendar = lp.calendar
        is_in_service = lp.calendar.by_block(contracts.is_in_service)
        lower_mw, upper_mw = (np.where(is_in_service, limit, 0.0) for limit in (contracts.min_mw, contracts.max_mw))
        self.power = lp.program.columns.add("contracted power", lp.block_grid(contracts.entities), lower_mw, upper_mw)
        self._present_costs = contracts.price_per_mwh * lp.calendar.discounted_block_hours
        lp.program.add_costs(self.power, self._present_costs)
        fed = ColumnTerm(self.power, np.where(contracts.is_import, 1.0, -1.0)[:, None])
        lp.add_power_flow(PowerFlow(heading="contract_mw", terms=[fed], to_bus=contracts.bus))

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return each contract's power and its present cost."""
        if not self.contracts.entities:
            return {}
        power_mw = solution[self.power]
        types = np.where(self.contracts.is_import, "import", "export")[:, None]
        results = {
            "type": np.broadcast_to(types, power_mw.shape),
            "power_mw": power_mw,
            "cost": power_mw * self._present_costs,
        }
        return {"contracts": block_table("contract_id", self.contracts.entities, self.calendar, results)}


def _import(part: ContractLp, contract: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.power[contract, blocks], float(part.contracts.is_import[contract]))])


def _export(part: ContractLp, contract: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.power[contract, blocks], float(not part.contracts.is_import[contract]))])
