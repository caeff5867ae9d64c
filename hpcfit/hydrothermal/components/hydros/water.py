"""Storage, releases, and the water balance of each plant in each period.

    final storage − incoming storage = inflow + releases from above − own releases − withdrawal − evaporation

The blocks of a stage run in parallel and share one balance, to which each gives its flows times its hours. In a
chronological stage each block has a balance of its own. Either span is a period. A release reaches the plant below
within the same period, unless it has a `travel` time. Evaporation adds its own term, in its own module.
"""

from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.components.hydros.travel import travel_of
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.entities import NOWHERE
from hpcfit.lp.hydro_rows import add_water_balance
from hpcfit.lp.indices import NONE
from hpcfit.model.arrays import Ints
from hpcfit.model.units import HM3_PER_M3S_HOUR


class HydroRelease(NamedTuple):
    """One way for water to leave the plants."""

    columns: Ints  # by plant and block
    targets: Ints  # the plant to which each sends it, or NOWHERE


class WaterLp:
    """The columns and rows of water.

    Attributes
    ----------
    spill, diversion
        Columns by plant and block, in m³/s.
    releases
        Turbined flow, spill and diversion, each with the plants that it reaches at once.
    travels
        By the position of each plant whose outflow takes time, how it arrives.
    incoming_storage, final_storage
        Columns by plant and stage, in hm³.
    start_storage, end_storage
        The same at the two ends of each block's period, by plant and block.
    withdrawal_missed, withdrawal_exceeded, invented_inflow
        Slacks by plant and stage, in m³/s.
    carry_over
        Rows by plant and stage, in hm³. Their duals, negated, are the value of water.
    balance
        The row of each block's period, by plant and block, in hm³.
    inflow_is_truncated
        Whether invented inflow only lifts negative inflows towards zero, and so counts as part of the inflow.
    """

    def __init__(self, lp: CostLp, operation: HydroOperation, turbined: Ints) -> None:
        self._operation = operation
        self._add_releases(lp, turbined)
        self._add_storage(lp)
        self._add_balance(lp)
        self._add_withdrawal_slacks(lp)
        self._add_invented_inflow(lp)
        self.take_inflows(lp, operation)

    def take_inflows(self, lp: CostLp, operation: HydroOperation) -> None:
        """Put the operation's local inflows into the balances, and into the limits on invented inflow."""
        calendar, program = lp.calendar, lp.program
        net_inflow_m3s = operation.routing.received(operation.local_inflow_m3s - operation.limits.water_withdrawal_m3s)
        gain_hm3 = HM3_PER_M3S_HOUR * calendar.period_hours * calendar.by_block(net_inflow_m3s)
        for plant, travel in self.travels.items():
            receivers = self.receivers_below(plant, calendar)
            (blocks,) = np.nonzero(receivers != NOWHERE)
            gain_hm3[receivers[blocks], blocks] += travel.past_hm3[blocks]
        program.set_bounds(program.rows, self.balance, gain_hm3, gain_hm3)

        if self.inflow_is_truncated:
            exists = self.invented_inflow != NONE
            lift_m3s = np.maximum(-operation.local_inflow_m3s, 0.0)[exists]
            least_m3s = lift_m3s if operation.inflow_method == "truncation" else 0.0
            program.set_bounds(program.columns, self.invented_inflow[exists], least_m3s, lift_m3s)

    def receivers_below(self, plant: int, calendar: Calendar) -> Ints:
        """Return, by block, the plant that takes in this one's outflow, or NOWHERE."""
        routing = self._operation.routing
        return calendar.by_block(routing.receivers_of(routing.downstream[[plant]])[0])

    def add_transfer(self, lp: CostLp, flows: Ints, sources: Ints, targets: Ints) -> None:
        """Move water at once from some plants to others. `flows` has a row of columns by block for each such pair."""
        hm3_per_m3s = HM3_PER_M3S_HOUR * lp.calendar.block_hours
        for plants, sign in ((sources, 1.0), (targets, -1.0)):
            rows = self._balances_of(lp.calendar.by_block(self._operation.routing.receivers_of(plants)))
            lp.program.add_terms(rows, flows, sign * hm3_per_m3s)

    def add_stage_flow(self, lp: CostLp, rows: Ints, flows: Ints, sign: float) -> None:
        """Add flows that are by stage to these balances, which are by block. A sign of 1 takes water out."""
        lp.program.add_terms(rows, lp.calendar.by_block(flows), sign * HM3_PER_M3S_HOUR * lp.calendar.block_hours)

    def _add_releases(self, lp: CostLp, turbined: Ints) -> None:
        """Add spill and diversion, whose limits are hard. A plant that has to be filled never diverts."""
        operation = self._operation
        limits = operation.limits
        may_spill = lp.calendar.by_block(operation.is_present)
        self.spill = lp.add_priced_columns(
            "spill",
            operation.entities,
            lower=np.where(may_spill, limits.min_spillage_m3s, 0.0),
            upper=np.where(may_spill, limits.max_spillage_m3s, 0.0),
            cost_per_hour=operation.costs.spillage_cost,
        )
        may_divert = may_spill & ~operation.has_filling[:, None]
        self.diversion = lp.add_priced_columns(
            "diverted flow",
            operation.entities,
            lower=np.where(may_divert, limits.min_diversion_m3s, 0.0),
            upper=np.where(may_divert, limits.max_diversion_m3s, 0.0),
            cost_per_hour=operation.costs.diversion_cost,
        )
        diversion_targets = operation.entities.positions_of(plant.diversion_target_id for plant in operation.declared)
        self.travels = {
            plant: travel_of(declared, lp.calendar)
            for plant, declared in enumerate(operation.declared)
            if declared.travel_time_h > 0 and operation.routing.downstream[plant] != NOWHERE
        }
        at_once = operation.routing.downstream.copy()
        at_once[list(self.travels)] = NOWHERE
        self.outflows = [turbined, self.spill]
        self.releases = [
            HydroRelease(columns=turbined, targets=at_once),
            HydroRelease(columns=self.spill, targets=at_once),
            HydroRelease(columns=self.diversion, targets=diversion_targets),
        ]

    def _add_storage(self, lp: CostLp) -> None:
        """Add the storages, and the rows that carry each stage's final storage into the next."""
        operation = self._operation
        program = lp.program
        grid = lp.stage_grid(operation.entities)
        min_hm3 = operation.hard_min_storage_hm3
        max_hm3 = operation.limits.max_storage_hm3
        self.final_storage = program.columns.add("final storage", grid, min_hm3, max_hm3)
        # Incoming storage has a column of its own, so that one dual gives its whole value, the planes' share included.
        self.incoming_storage = program.columns.add("incoming storage", grid, -np.inf)

        given_hm3 = np.zeros(min_hm3.shape)
        given_hm3[:, 0] = np.clip(operation.initial_storage_hm3, min_hm3[:, 0], max_hm3[:, 0])
        self.carry_over = program.rows.add("storage carried over", grid, given_hm3, given_hm3)
        program.add_terms(self.carry_over, self.incoming_storage)
        program.add_terms(self.carry_over[:, 1:], self.final_storage[:, :-1], -1.0)

        # A block of a chronological stage ends at a storage of its own, unless it is the stage's last.
        calendar = lp.calendar
        is_last = np.append(np.diff(calendar.stage_of_block) > 0, True)
        ends_within = calendar.by_block(calendar.is_chronological) & ~is_last
        limits_hm3 = calendar.by_block(min_hm3), calendar.by_block(max_hm3)
        within = program.columns.add("block storage", lp.block_grid(operation.entities), *limits_hm3, where=ends_within)
        self.end_storage = np.where(ends_within, within, calendar.by_block(self.final_storage))
        starts_within = np.roll(ends_within, 1)
        self.start_storage = np.where(
            starts_within, np.roll(within, 1, axis=1), calendar.by_block(self.incoming_storage)
        )

    def _add_balance(self, lp: CostLp) -> None:
        """Add the balances with their releases. `take_inflows` gives them their inflows and withdrawals."""
        operation, calendar, program = self._operation, lp.calendar, lp.program
        by_block = calendar.by_block(calendar.is_chronological)
        stage_ends = self.incoming_storage, self.final_storage
        of_stages = add_water_balance(
            program, lp.stage_grid(operation.entities), *stage_ends, 0.0, ~calendar.is_chronological
        )
        block_ends = self.start_storage, self.end_storage
        of_blocks = add_water_balance(program, lp.block_grid(operation.entities), *block_ends, 0.0, by_block)
        self.balance = np.where(by_block, of_blocks, calendar.by_block(of_stages))

        block_hm3_per_m3s = HM3_PER_M3S_HOUR * calendar.block_hours
        for release in self.releases:
            receiving_rows = self._balances_of(calendar.by_block(operation.routing.receivers_of(release.targets)))
            program.add_terms(self.balance, release.columns, block_hm3_per_m3s)
            program.add_terms(receiving_rows, release.columns, -block_hm3_per_m3s)
        for plant, travel in self.travels.items():
            receiving_rows = self._balances_of(self.receivers_below(plant, calendar))[travel.arrives_in]
            for outflow in self.outflows:
                program.add_terms(receiving_rows, outflow[plant, travel.sent_in], -travel.hm3_per_m3s)

    def _balances_of(self, plants: Ints) -> Ints:
        """Return the balance rows of these plants, which are given by block. Water sent NOWHERE enters no row."""
        blocks = np.arange(self.balance.shape[1])
        return np.where(plants == NOWHERE, NONE, self.balance[plants, blocks])

    def _add_withdrawal_slacks(self, lp: CostLp) -> None:
        """Let a withdrawal be missed or exceeded at a cost, but not so far that it changes its sign."""
        operation = self._operation
        withdrawal_m3s = operation.limits.water_withdrawal_m3s
        if lp.study.rules.has_signed_slack_bounds:
            withdrawal_m3s = operation.routing.received(withdrawal_m3s)
            max_missed_m3s = np.maximum(withdrawal_m3s, 0.0)
        else:
            max_missed_m3s = np.where(withdrawal_m3s > 0, withdrawal_m3s, np.inf)
        max_exceeded_m3s = np.where(withdrawal_m3s < 0, -withdrawal_m3s, np.inf)

        withdraws = operation.is_present & (withdrawal_m3s != 0)
        self.withdrawal_missed = lp.add_stage_slack(
            "withdrawal missed",
            "m3/s",
            operation.entities,
            cost=operation.costs.water_withdrawal_violation_neg_cost,
            where=withdraws,
            upper=max_missed_m3s,
        )
        self.withdrawal_exceeded = lp.add_stage_slack(
            "withdrawal exceeded",
            "m3/s",
            operation.entities,
            cost=operation.costs.water_withdrawal_violation_pos_cost,
            where=withdraws,
            upper=max_exceeded_m3s,
        )
        self.add_stage_flow(lp, self.balance, self.withdrawal_missed, -1.0)
        self.add_stage_flow(lp, self.balance, self.withdrawal_exceeded, 1.0)

    def _add_invented_inflow(self, lp: CostLp) -> None:
        """Let the LP add inflow, as far and at such a cost as the case's way of handling negative inflows allows."""
        operation = self._operation
        rules = lp.study.rules
        method = operation.inflow_method
        self.inflow_is_truncated = rules.truncates_inflow and method in ("truncation", "truncation_with_penalty")

        cost = operation.costs.inflow_nonnegativity_cost
        if method == "truncation":  # The lift is then neither chosen nor paid for.
            cost = np.zeros(cost.shape)

        may_invent = np.full(cost.shape, self.inflow_is_truncated or method in ("penalty", "truncation_with_penalty"))
        if not rules.absent_plants_invent_inflow:
            may_invent &= operation.is_present
        self.invented_inflow = lp.add_stage_slack(
            "inflow invented", "m3/s", operation.entities, cost=cost, where=may_invent
        )
        receiving_rows = self._balances_of(lp.calendar.by_block(operation.routing.receiver))
        self.add_stage_flow(lp, receiving_rows, self.invented_inflow, -1.0)
