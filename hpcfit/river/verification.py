"""Sets a solved LP beside its replay: what each goal truly reached, and whether the two agree.

A row counts as met only if it holds in the replay to within 0.1 % of its limit. For a level, that is 0.1 % of its
height above the foot of its table.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats
from hpcfit.river.formulation import RiverLp
from hpcfit.river.goal import Goal, GoalRows
from hpcfit.river.goals.outcome import GoalOutcome
from hpcfit.river.goals.summation import total_reward
from hpcfit.river.network import Function, Lookup, Network
from hpcfit.river.replay import replay
from hpcfit.river.slots import SlotKey, is_hidden, quantity_of, scheduled_slot, slot_text

MET_TOLERANCE = 1e-3
_ROUNDING = 1e-6  # of a row's terms, which is all the tolerance that a limit of 0 gets
# The LP and the replay agree when rows differ by no more than this share of their tolerance, ...
_ROW_AGREEMENT = 0.2
# ... and objectives, the requirements of the physics and slots by no more than these shares of their sizes.
_OBJECTIVE_AGREEMENT = 1e-4
_REQUIREMENT_AGREEMENT = 1e-4
_SLOT_AGREEMENT = 1e-3
_LEVELS = ("pool_elevation", "tailwater_elevation", "tailwater_base_value")


class Disagreement(NamedTuple):
    """Where the LP and the replay differ, and by how many times what is allowed."""

    ratio: float
    subject: str


class Miss(NamedTuple):
    """The row of a goal that the replay misses by most, although the LP promised better."""

    row: str
    shortfall: float  # in the row's own units


@dataclass(frozen=True, kw_only=True)
class GoalVerdict:
    """What a goal reached in the replay.

    Attributes
    ----------
    satisfaction
        That of each hard or soft row.
    score
        The objective, the least satisfaction, or a Summation's total reward.
    merit
        The same as something to be made large, with `merit_size` as its scale, for comparing rounds.
    miss
        Its worst row among those that the LP overrated, if any.
    """

    satisfaction: Floats
    score: float
    merit: float
    merit_size: float
    miss: Miss | None = None


class Verification:
    """One solution of a river's LP, replayed and judged.

    Attributes
    ----------
    optimized, simulated
        The values of all the slots that users see, by the LP and by the replay.
    plan
        The LP's values of the decisions.
    exact
        The replay's values of any slot.
    verdicts
        For each outcome, what it truly reached.
    overflow
        The most by which the replay breaks a decision's bounds or a requirement, as a share of its size.
    disagreement
        The worst difference between the LP and the replay. They agree if its ratio is at most 1.
    overrated_objects
        The objects of which the LP asked a flow that their tables do not give.
    """

    def __init__(self, lp: RiverLp, outcomes: list[GoalOutcome], solution: Solution) -> None:
        self._lp = lp
        self._network = lp.network
        self.disagreement = Disagreement(0.0, "")
        self.overrated_objects: set[str] = set()

        plan = self.plan = lp.plan(solution)
        self.exact = replay(lp.network, plan)
        self._all_optimized = lp.optimized(solution)
        keys = [key for key in lp.network.slots if not is_hidden(key)]
        self.optimized = {key: self._all_optimized(key) for key in keys}
        self.simulated = {key: self.exact(key) for key in keys}

        self._compare_requirements(solution, lp.network.exact(plan))
        self._compare_slots()
        self.overflow = _overflow(lp.network, self.exact)
        self.verdicts = [self._judge(outcome, solution) for outcome in outcomes]

    @property
    def agrees(self) -> bool:
        """Whether the LP and the replay are the same, as far as it matters."""
        return self.disagreement.ratio <= 1

    def _note(self, ratios: Floats, subject: str) -> None:
        ratio = float(ratios.max(initial=0.0))
        if ratio > self.disagreement.ratio:
            self.disagreement = Disagreement(ratio, subject)

    def _compare_requirements(self, solution: Solution, planned: Lookup) -> None:
        """Find where the plan breaks a rule of the physics, or is held back by one that has room to spare."""
        rows = self._lp.program.rows
        for requirement, lp_rows in zip(self._network.requirements, self._lp.requirement_rows, strict=True):
            if requirement.is_equality:  # these are plain sums
                continue
            room = self._network.combine(requirement.combination, planned)[1:]
            sizes = [np.abs(term.weight * planned(term.slot))[1:].max() for term in requirement.combination.terms]
            allowed = _REQUIREMENT_AGREEMENT * max(sizes) + _ROUNDING * rows.scale[lp_rows]
            is_binding = solution.row_values[lp_rows] - rows.lower[lp_rows] <= allowed
            if np.any(room < -allowed):
                self.overrated_objects.add(requirement.owner)
            ratios = np.where(is_binding | (room < 0), np.abs(room), 0.0) / allowed
            self._note(ratios, f"{requirement.name} of {requirement.owner}")

    def _compare_slots(self) -> None:
        for key, simulated in self.simulated.items():
            gaps = np.abs(self.optimized[key] - simulated)[1:]
            if gaps.any():
                self._note(gaps / (_SLOT_AGREEMENT * self._slot_size(key)), slot_text(key))

    def _slot_size(self, key: SlotKey) -> float:
        """Return what a gap in the slot is measured against. For a flow, that includes its object's outflow."""
        name, _ = key
        values = [
            self.simulated[key][1:] - _datum(self._network, key),
            self.optimized[key][1:] - _datum(self._network, key),
        ]
        if quantity_of(key) == "flow" and (name, "outflow") in self.simulated:
            values.append(self.simulated[name, "outflow"][1:])
        reach = self._network.extent(key)
        width = reach.upper - reach.lower
        least_size = 1e-3 * width if math.isfinite(width) else 0.0
        return float(max(np.abs(values).max(), least_size, 1e-6))

    def _judge(self, outcome: GoalOutcome, final: Solution) -> GoalVerdict:
        goal = outcome.goal
        if outcome.rows is None:
            return GoalVerdict(satisfaction=np.empty(0), score=outcome.score or 0.0, merit=0.0, merit_size=1.0)
        solution, optimized, exact = final, self._all_optimized, self.exact
        if outcome.own_solution:  # a goal that does not bind the schedule is judged on a replay of its own
            solution = outcome.own_solution
            optimized = self._lp.optimized(solution)
            exact = replay(self._network, self._lp.plan(solution))

        matrix = outcome.rows.matrix
        promised = matrix @ solution.column_values[: matrix.shape[1]] - outcome.rows.bounds
        promised = np.where(outcome.rows.is_substituted, _room(goal, optimized), promised)
        room = _room(goal, exact)
        if goal.kind in ("maximize", "minimize"):
            column_scales = self._lp.program.columns.scale[: matrix.shape[1]]
            least_size = _SLOT_AGREEMENT * float((abs(matrix) @ column_scales).sum())  # for terms that are all 0
            size = max(float(_term_sizes(self._network, goal, exact).sum()), least_size) or 1.0
            if goal.freezes:
                self._note(np.abs(room.sum() - promised.sum())[np.newaxis] / (_OBJECTIVE_AGREEMENT * size), goal.name)
            merit = float(room.sum())
            score = merit if goal.kind == "maximize" else -merit
            return GoalVerdict(satisfaction=np.empty(0), score=score + 0.0, merit=merit, merit_size=size)

        tolerance = _tolerances(self._network, goal, exact)
        # A row with room to spare, both in the LP and in the replay, may differ as it likes.
        gaps = np.abs(np.minimum(room, 0.0) - np.minimum(promised, 0.0))
        gaps = np.where(promised <= _ROW_AGREEMENT * tolerance, np.abs(room - promised), gaps)
        if goal.freezes:
            self._note(gaps / (_ROW_AGREEMENT * tolerance), f'the goal "{goal.name}"')
        return self._judge_rows(outcome, promised, room, tolerance)

    def _judge_rows(self, outcome: GoalOutcome, promised: Floats, room: Floats, tolerance: Floats) -> GoalVerdict:
        """Keep the LP's satisfaction where the replay bears it out, and take the replay's elsewhere."""
        goal = outcome.goal
        by_lp = outcome.satisfaction if goal.kind == "soft" else np.ones(len(room))
        spans = outcome.spans if goal.kind == "soft" else np.full(len(room), np.nan)
        # Where the LP measured no span in the row's own units, it is that from the least that the row can be.
        full_spans = -np.concatenate([self._lp.least_room(statement) for statement in goal.statements])
        spans = np.where(np.isnan(spans), full_spans, spans)
        spans = np.where(np.isfinite(spans) & (spans > 0), spans, tolerance / MET_TOLERANCE)
        by_replay = np.clip(1 + room / spans, 0.0, 1.0)

        is_overrated: Bools = room < np.where(by_lp == 1, 0.0, np.minimum(promised, 0.0)) - tolerance
        is_underrated = (by_lp < 1) & (room > promised + tolerance)
        satisfaction = np.where(is_overrated, np.minimum(by_replay, by_lp), by_lp)
        if goal.satisfy != "single_maximin":
            satisfaction = np.where(is_underrated, np.maximum(by_replay, by_lp), satisfaction)

        miss = None
        if is_overrated.any():
            worst = int(np.where(is_overrated, room / tolerance, np.inf).argmin())
            miss = Miss(str(goal.row_sources[worst]), float(-room[worst]))
        is_counted = ~outcome.omitted if goal.kind == "soft" else np.ones(len(room), dtype=bool)
        if goal.satisfy == "summation":
            score = total_reward(goal, satisfaction)
            merit = score / len(room)
        else:
            score = float(satisfaction[is_counted].min()) if is_counted.any() else 0.0
            # Repeated Maximin cares most for its worst row, but for the others too.
            merit = score + (float(satisfaction.mean()) if goal.satisfy == "repeated_maximin" else 0.0)
        return GoalVerdict(satisfaction=satisfaction, score=score, merit=merit, merit_size=1.0, miss=miss)


def _room(goal: Goal, value: Lookup) -> Floats:
    """Return, for each row of a goal, its left side less its bound."""
    return np.concatenate([_left_sides(statement, value) - statement.bounds for statement in goal.statements])


def _left_sides(statement: GoalRows, value: Lookup) -> Floats:
    totals = np.zeros(len(statement.bounds))
    for terms in statement.terms:
        np.add.at(totals, terms.rows, terms.coefficients * value(terms.slot)[terms.steps])
    return totals


def _datum(network: Network, key: SlotKey) -> float:
    """Return what a slot's size counts from: for a level the foot of its table, and else 0."""
    name, slot = key
    slot = scheduled_slot(slot)
    key = name, slot
    if slot not in _LEVELS:
        return 0.0
    function = network.slots[key]
    if slot == "pool_elevation" and isinstance(function, Function):
        return float(function.curves[0].y[0])
    lowest_m = network.extent(key).lower
    return lowest_m - 1.0 if math.isfinite(lowest_m) else 0.0


def _term_sizes(network: Network, goal: Goal, value: Lookup) -> Floats:
    """Return, for each row of a goal, the sum of the sizes of its terms."""
    sizes = []
    for statement in goal.statements:
        totals = np.zeros(len(statement.bounds))
        for terms in statement.terms:
            heights = value(terms.slot)[terms.steps] - _datum(network, terms.slot)
            np.add.at(totals, terms.rows, np.abs(terms.coefficients * heights))
        sizes.append(totals)
    return np.concatenate(sizes)


def _tolerances(network: Network, goal: Goal, value: Lookup) -> Floats:
    """Return the shortfall that each row may have and still count as met."""
    limits, floors = [], []
    for statement in goal.statements:
        limit = statement.bounds.copy()
        floor = np.zeros(len(limit))
        for terms in statement.terms:
            datum = _datum(network, terms.slot)
            np.subtract.at(limit, terms.rows, terms.coefficients * datum)
            reach = network.extent(terms.slot)
            width = reach.upper - reach.lower if math.isfinite(reach.upper - reach.lower) else 0.0
            size = max(np.abs(value(terms.slot)[1:] - datum).max(), 1e-3 * width)
            np.add.at(floor, terms.rows, _ROUNDING * np.abs(terms.coefficients) * size)
        limits.append(np.abs(limit))
        floors.append(floor)
    # A row such as a ≥ b has no constant, and b is then its limit.
    term_sizes = _term_sizes(network, goal, value)
    limit = np.concatenate(limits)
    limit = np.where(limit > _ROUNDING * term_sizes, limit, term_sizes / 2)
    limit = _without_initial_values(goal, limit)
    return np.asarray(np.maximum(MET_TOLERANCE * limit, np.concatenate(floors) + 1e-12))


def _without_initial_values(goal: Goal, limits: Floats) -> Floats:
    """Give a row that reaches back to step 0 no greater a limit than the other rows of its statement.

    Such a row has fewer terms, since its bound holds the initial value. A ramp's first row would otherwise be measured
    against the whole level or flow, and not against the change that it allows.
    """
    corrected = []
    first = 0
    for statement in goal.statements:
        count = len(statement.bounds)
        own_limits = limits[first : first + count]
        term_counts = np.zeros(count, dtype=np.int64)
        for terms in statement.terms:
            np.add.at(term_counts, terms.rows, 1)
        is_whole = term_counts == term_counts.max()
        corrected.append(np.where(is_whole, own_limits, np.minimum(own_limits, own_limits[is_whole].min())))
        first += count
    return np.concatenate(corrected)


def _overflow(network: Network, exact: Lookup) -> float:
    worst = 0.0
    for key, decision in network.decisions.items():
        values = exact(key)[1:]
        excess = np.maximum(decision.lower - values, values - decision.upper).max()
        if excess > 0:
            width = decision.upper - decision.lower
            worst = max(worst, excess / (width if 0 < width < math.inf else np.abs(values).max() + 1.0))
    for requirement in network.requirements:  # the replay enforces the capacities, but it cannot meet a load
        shortfall = -network.combine(requirement.combination, exact)[1:].min()
        if shortfall > 0 and not requirement.is_equality:
            sizes = [np.abs(term.weight * exact(term.slot))[1:].max() for term in requirement.combination.terms]
            worst = max(worst, shortfall / (max(sizes) + 1.0))
    return float(worst)
