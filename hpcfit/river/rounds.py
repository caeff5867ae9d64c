"""Rounds: solve the goals, replay, linearise every curve again around the replay, and repeat until the two agree.

Statement. Round 0 is RiverWare's single solve, with the user's points and planes. Each later round solves all the goals
again with the lines of `local_approximations`, taken around the replay of the round before.

1. Among the schedules that are equal for every goal, a round takes the one whose storages are nearest to that replay.
2. If a round relied on flow that a spillway does not give, the blur of that spillway is narrowed.
3. If the disagreement has not halved, storages and the flows of generating units are confined to a trust region
   around the replay, narrower than their last move. The slopes of power and evaporation then hold ever more closely,
   so the rounds cannot oscillate.
4. The rounds end when the LP agrees with its replay, and the goals have stopped improving.

The round that is kept is the best by the replay, goal by goal in order of priority.
If it does not agree with its replay although the last round does, the rounds go back to it once. A round that then
agrees, and meets every goal that it met, replaces it even with a lower score.

Rounds are dear on a large LP. If its first round is nearly right, the later ones therefore hold the storages close to
that round's and only correct the flows. They search widely after all if that leaves unmet a soft goal that the first LP
met.

Lines that are too cautious can make hard constraints look infeasible. Such a round is solved again with its hard rows
as soft ones, and the fault is raised only if they stay unmet once the LP agrees with its replay.

Source: successive linear programming with a trust region; see Palacios-Gomez, Lasdon and Engquist (1982).
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcfit.fitting.progress import Progress
from hpcfit.lp.program import Program
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.units import Units
from hpcfit.river.forms import Linearization
from hpcfit.river.formulation import RiverLp
from hpcfit.river.goal import Goal
from hpcfit.river.goals.analysis import Analysis
from hpcfit.river.goals.outcome import NoSolutionError, UnmeasurableError
from hpcfit.river.goals.priorities import GoalProgram
from hpcfit.river.goals.solver import GoalSolver, TrustRange, confined_decisions
from hpcfit.river.goals.warm_start import SolveHistory
from hpcfit.river.local_approximations import LocalApproximations
from hpcfit.river.network import Function, Lookup
from hpcfit.river.ranking import Round, can_stand_for, is_better, meets, round_to_keep
from hpcfit.river.replay import replay
from hpcfit.river.simulation import given_plan
from hpcfit.river.slots import SlotKey
from hpcfit.river.verification import Verification

_log = logging.getLogger(__name__)

DEFAULT_REFITS = 30
_BLUR_FACTOR = 0.25
_LEAST_BLUR = 1e-3
_TRUST_FACTOR = 0.3
_LEAST_RADIUS = 1e-7  # of a reservoir's largest storage
_COSTLY_EFFORT = 5e8  # simplex iterations × rows, which is some seconds
_NEARLY_RIGHT = 250  # a disagreement of about 5 % in a goal's row
_NEAR_RADIUS = 6e-4  # of a reservoir's largest storage; it moves a common head by about 0.02 %


@dataclass(frozen=True)
class RoundSummary:
    """How far one round's LP was from its replay, as a multiple of what is allowed, and where."""

    round: int
    disagreement: float
    subject: str


class _InfeasibleError(Exception):
    def __init__(self, fault: Fault, goal_program: GoalProgram, may_be_cured: bool) -> None:
        super().__init__(fault.cause)
        self.fault = fault
        self.program = goal_program.solver.program
        self.may_be_cured = may_be_cured  # by other lines


@dataclass(kw_only=True)
class Rounds:
    """Solves a river's goals until the LP agrees with its replay.

    Attributes
    ----------
    goals
        In order of priority, with the model's own bounds first.
    units, model_file
        For messages.
    progress, save_lp
        Where to report progress, and what to do with an LP that has no solution.
    may_economize
        Whether the rounds of a large LP may stay near the first.
    """

    goals: Sequence[Goal]
    units: Units
    model_file: str
    progress: Progress
    save_lp: Callable[[Program], None]
    may_economize: bool

    def __post_init__(self) -> None:
        self.summaries: list[RoundSummary] = []
        self.stays_near_first = False
        self._promised_priorities: list[int] = []
        self._has_gone_back = False
        self._last: Round | None = None
        self._history = SolveHistory()
        self._softened_history = SolveHistory()  # its LPs have other rows from the first hard goal on
        self._blurs: dict[str, float] = {}
        self._radii: dict[SlotKey, float] = {}
        self._failure: _InfeasibleError | None = None

    def best_round(self, first: Linearization, refits: int) -> Round:
        """Return the best round. `first` gives the lines of round 0, and at most `refits` rounds follow it.

        That round may have had its hard goals softened; see `require_hard_goals`.

        Raises
        ------
        InputError
            If no round has a solution.
        """
        network = first.network
        linearization = first
        reference: Lookup | None = None
        best = None
        for number in range(refits + 1):
            if reference:
                looks_up = number % 2 == 1
                linearization = LocalApproximations(
                    network, reference, dict(self._blurs), looks_up, holds_heads=self.stays_near_first
                )
            current = self._attempt(number, linearization, reference, may_soften=refits > 0)
            if current is None:
                if reference or not refits:
                    break
                # Nothing is known of where the river runs, so start from its given flows and no others.
                reference = replay(network, given_plan(network))
                continue

            disagreement = current.verification.disagreement
            self.summaries.append(RoundSummary(number, disagreement.ratio, disagreement.subject))
            has_improved = best is not None and is_better(current, best)
            if best is not None and self._has_gone_back and can_stand_for(current, best):
                has_rival = self._last is not None and self._last.verification.agrees
                best = round_to_keep(self._last if has_rival else None, current)
            else:
                best = round_to_keep(best, current)
            start = self._prepare_next(current, best, has_improved, reference)
            if start is None:
                break
            _log.info("round %d: the LP and its replay differ most in %s", number, disagreement.subject)
            reference, self._last = start.verification.exact, current

        if best is None:
            raise self._error()
        return best

    def meets_hard_goals(self, kept: Round) -> bool:
        """Tell whether a round's LP held the hard goals, or its replay meets them all the same."""
        hard_priorities = [priority for priority, goal in enumerate(self.goals) if goal.kind == "hard"]
        return not kept.is_softened or meets(kept, hard_priorities)

    def require_hard_goals(self, kept: Round) -> None:
        """Raise `InputError` unless `meets_hard_goals`."""
        if not self.meets_hard_goals(kept):
            raise self._error()

    def _error(self) -> InputError:
        assert self._failure is not None
        self.save_lp(self._failure.program)
        return InputError(self._failure.fault)

    def _attempt(
        self, number: int, linearization: Linearization, reference: Lookup | None, may_soften: bool
    ) -> Round | None:
        """Solve one round. If it is infeasible, widen the trust region, and then soften the hard goals."""
        for is_softened in (False, True) if may_soften else (False,):
            while True:
                try:
                    return self._solve_round(number, linearization, reference, is_softened)
                except _InfeasibleError as failure:
                    if not is_softened:
                        self._failure = failure
                    if not failure.may_be_cured:
                        return None
                if not self._radii:
                    break
                self._radii = {}
                self.stays_near_first = False
        return None

    def _solve_round(
        self, number: int, linearization: Linearization, reference: Lookup | None, is_softened: bool
    ) -> Round:
        progress = self.progress
        with progress.phase("goals"):
            lp = RiverLp(linearization, self.units)
            solved_count = 0

            def show_progress() -> None:
                progress.advance(solved_count, len(self.goals))

            history = self._softened_history if is_softened else self._history
            goal_program = GoalProgram(GoalSolver(lp, show_progress, history))
            if reference:
                goal_program.solver.trust_region = self._trust_region(reference)
            try:
                for goal in self.goals:
                    goal_program.add(as_soft(goal) if is_softened else goal)
                    if solved_count and not number:
                        _log.info("priority %d of %d done: %s", solved_count, len(self.goals) - 1, goal.name)
                    solved_count += 1
                solution = goal_program.finish(None if self.stays_near_first else reference)
            except (NoSolutionError, UnmeasurableError) as failure:
                fault = Analysis(goal_program).explain(failure, self.model_file)
                is_infeasible = isinstance(failure, NoSolutionError) and failure.status == "infeasible"
                raise _InfeasibleError(fault, goal_program, is_infeasible and lp.has_curves) from failure
            finally:
                progress.reassign(lp.program.solver_s, "solve")
        with progress.phase("replay"):
            verification = Verification(lp, goal_program.outcomes, solution)
        return Round(number=number, goal_program=goal_program, verification=verification, is_softened=is_softened)

    def _prepare_next(self, current: Round, best: Round, has_improved: bool, reference: Lookup | None) -> Round | None:
        """Set the next round's blurs and trust region. Return the round that it starts from, or None to stop."""
        agrees = current.verification.agrees
        if self.stays_near_first and (current.is_softened or not meets(current, self._promised_priorities)):
            if current.is_softened or not has_improved:
                self.stays_near_first = False
                self._radii = {}
            return current

        # Local lines may hide gains further off, so a round that gained gets another.
        may_gain = has_improved and _can_gain(current) and not self.stays_near_first
        if agrees and not may_gain:
            if best.verification.agrees or self._has_gone_back:
                return None
            self._has_gone_back = True  # to give the best schedule an LP that agrees with it
            self._blurs = dict.fromkeys(best.goal_program.solver.lp.network.river.nodes, 0.0)
            self._confine_near(best)
            return best

        if self.may_economize and current.number == 0 and _is_costly_but_nearly_right(current):
            self.stays_near_first = True
            self._promised_priorities = _fully_met_in_lp(current)
            self._confine_near(current)
        self._narrow(current, reference)
        return current

    def _confine_near(self, start: Round) -> None:
        """Confine the storages so closely that the next round can do little but correct the flows."""
        for key, values in start.verification.simulated.items():
            _, slot = key
            if slot == "storage":
                self._radii[key] = _NEAR_RADIUS * float(np.abs(values).max())

    def _trust_region(self, reference: Lookup) -> dict[SlotKey, TrustRange]:
        return {key: TrustRange(reference(key), radius) for key, radius in self._radii.items()}

    def _narrow(self, current: Round, reference: Lookup | None) -> None:
        """Narrow the blurs or the trust region for the next round."""
        verification = current.verification
        has_narrowed_blur = False
        for name in verification.overrated_objects:
            if self._blurs.get(name, 1.0) > 0 and _has_threshold(current, name):
                blur = self._blurs.get(name, 1.0) * _BLUR_FACTOR
                self._blurs[name] = blur if blur >= _LEAST_BLUR else 0.0
                has_narrowed_blur = True
        if self._last is None or reference is None or verification.agrees or has_narrowed_blur:
            return
        has_halved = verification.disagreement.ratio < self._last.verification.disagreement.ratio / 2
        if has_halved and not self._radii:
            return
        network = current.goal_program.solver.lp.network
        for key in confined_decisions(network):
            values = verification.plan[key][1:]
            move = float(np.abs(values - reference(key)[1:]).max())
            least = _LEAST_RADIUS * float(np.abs(values).max())
            self._radii[key] = max(_TRUST_FACTOR * max(move, self._radii.get(key, 0)), least)

        # A storage adds up the corrections of the units' flows, so it must have room for all of them.
        by_units_m3s = sum(radius for key, radius in self._radii.items() if network.is_held_flow(key))
        by_units_hm3 = by_units_m3s * float(network.hm3_per_m3s[1:].sum())
        for name, slot in self._radii:
            if slot == "storage" and not self.stays_near_first:
                self._radii[name, slot] = max(self._radii[name, slot], by_units_hm3)


def _is_costly_but_nearly_right(first: Round) -> bool:
    is_costly = first.goal_program.solver.program.effort > _COSTLY_EFFORT
    return is_costly and first.verification.disagreement.ratio <= _NEARLY_RIGHT


def _fully_met_in_lp(current: Round) -> list[int]:
    """Return the priorities of the soft goals that the LP meets in full."""
    priorities = []
    for outcome in current.goal_program.outcomes:
        if outcome.goal.kind == "soft" and np.all(outcome.satisfaction == 1):
            priorities.append(outcome.priority)
    return priorities


def _has_threshold(current: Round, name: str) -> bool:
    slots = current.goal_program.solver.lp.network.slots
    return any(
        owner == name and isinstance(slot, Function) and slot.has_threshold for (owner, _), slot in slots.items()
    )


def as_soft(goal: Goal) -> Goal:
    """Return a hard goal as a soft one, and any other as it is."""
    if goal.kind == "hard":
        return replace(goal, kind="soft", satisfy="summation")
    return goal


def _can_gain(current: Round) -> bool:
    """Tell whether any goal is an objective, or is not fully met."""
    for outcome, verdict in zip(current.goal_program.outcomes, current.verification.verdicts, strict=True):
        if outcome.goal.kind in ("maximize", "minimize") or np.any(verdict.satisfaction < 1):
            return True
    return False
