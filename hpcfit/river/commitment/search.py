"""The scheduling of a river with generating units: choose a commitment, hold it, and judge it by its replay.

Statement. One pass has two stages.

1. The goals are solved with whole units, on cells (`integer_goals`). That gives a commitment, and bounds.
2. With the commitment held, the goals are an LP. The rounds solve it until it agrees with its replay. Its duals say
   what stands in each goal's way.

Cells are exact only at their corners. So a small problem gets further passes, with cells cut at the heads of the best
replay, until its commitment stays the same. A large one holds its heads at those of a relaxed solve. It gets a further
pass only where the replay misses a goal that stage 1 met, and that pass frees only the steps near the misses.

The pass that is kept is the best by its replay. With no rounds there is one pass, on the table's own cells.

Source: hpcfit's own. RiverWare's optimization manual has stage 1, once.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from hpcfit.model.faults import Fault, InputError, RunError
from hpcfit.model.planes import PlaneSets
from hpcfit.river.approximations import FirstApproximations
from hpcfit.river.assembly import build_network
from hpcfit.river.commitment.clock import SearchClock
from hpcfit.river.commitment.commitment import Commitment
from hpcfit.river.commitment.integer_goals import IntegerGoalProgram, solve_with_whole_units
from hpcfit.river.commitment.integer_model import IntegerModel
from hpcfit.river.commitment.integer_solver import IntegerSolver, NoWholeSolutionError
from hpcfit.river.commitment.search_pass import Pass
from hpcfit.river.description import River
from hpcfit.river.forms import Linearization
from hpcfit.river.formulation import RiverLp
from hpcfit.river.goal import Goal
from hpcfit.river.goals.analysis import Analysis
from hpcfit.river.goals.outcome import NoSolutionError, UnmeasurableError
from hpcfit.river.goals.warm_start import SolveHistory
from hpcfit.river.local_approximations import LocalApproximations
from hpcfit.river.network import Lookup, Network
from hpcfit.river.ranking import is_better
from hpcfit.river.replay import replay
from hpcfit.river.rounds import Rounds, as_soft
from hpcfit.river.simulation import given_plan
from hpcfit.stopping import catching_stop_signals

_log = logging.getLogger(__name__)

_MOST_PASSES = 4
_MOST_INTEGERS_WITH_FREE_HEADS = 400


@dataclass(kw_only=True)
class CommitmentSearch:
    """Schedules one river.

    Attributes
    ----------
    river, planes
        The objects, and the planes of the plants that are not described by units.
    rounds
        Unused rounds, with the goals. Each pass solves a copy.
    refits
        The most rounds after the first, in each pass.
    clock
        The time limit.
    """

    river: River
    planes: PlaneSets
    rounds: Rounds
    refits: int
    clock: SearchClock
    pass_count: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self._fault: Fault | None = None
        self._history = SolveHistory()

    def solve(self) -> Pass:
        """Return the best pass.

        Raises
        ------
        InputError
            If the hard constraints cannot hold, or a goal cannot be solved.
        RunError
            If the time ends before any schedule is found.
        """
        model = self._model(None)
        model.span_heads(None, keeps_to_table=self.refits == 0)
        if self.refits == 0:
            best = self._pass(model)
        elif model.integer_count <= _MOST_INTEGERS_WITH_FREE_HEADS:
            best = self._search_with_free_heads(model)
        else:
            best = self._search_with_held_heads()
        if self._fault and not best.rounds.meets_hard_goals(best.kept):
            raise InputError(self._fault)
        best.rounds.require_hard_goals(best.kept)
        return best

    def _search_with_free_heads(self, first_model: IntegerModel) -> Pass:
        best = self._pass(first_model)
        while self.pass_count < _MOST_PASSES and self.clock.spare_s > 0:
            reference = best.kept.verification.exact
            model = self._model(reference)
            model.span_heads(reference)
            current = self._further_pass(model, best)
            if current is None or not is_better(current.kept, best.kept):
                break
            best = current
        return best

    def _search_with_held_heads(self) -> Pass:
        reference = self._relaxed_reference()
        model = self._model(reference)
        model.hold_heads(reference)
        first = best = latest = self._pass(model)
        while self.pass_count < _MOST_PASSES and self.clock.spare_s > 0:
            is_open = latest.steps_near_misses()
            if not is_open.any():
                break
            _log.info("the replay misses a goal that the search met, so %d steps are searched again", is_open.sum())
            # The rounds may have moved the pools far for the sake of the miss, or may show just where it lies.
            reference = latest.first_replay if self.pass_count % 2 else latest.kept.verification.exact
            model = self._model(reference)
            model.hold_heads(reference)
            model.keep_commitment(latest.commitment, ~is_open)
            current = self._further_pass(model, latest)
            if current is None:
                break
            latest = current.against_bounds_of(first)
            if is_better(latest.kept, best.kept):
                best = latest
        return best

    def _model(self, reference: Lookup | None) -> IntegerModel:
        def linearize(network: Network) -> Linearization:
            if reference is None:
                return FirstApproximations(network, self.planes)
            return _around(network, reference)

        return IntegerModel(self.river, linearize, self.rounds.goals)

    def _relaxed_reference(self) -> Lookup:
        """Return the replay of the goals with no unit whole, or the river at rest if they have no solution."""
        network = build_network(self.river)
        at_rest = network.exact(given_plan(network))
        model = self._model(None)
        model.hold_heads(at_rest)
        with self.rounds.progress.phase("commit"):
            program = self._program(model)
            try:
                solution = program.solve_relaxed(self.rounds.goals)
            except (NoSolutionError, UnmeasurableError):  # stage 1 will say why
                return at_rest
            finally:
                self.rounds.progress.reassign(program.solver.program.solver_s, "solve")
        plan = model.evenly_shared(program.solver.lp.plan(solution))
        return replay(network, {key: plan[key] for key in network.decisions})

    def _program(self, model: IntegerModel) -> IntegerGoalProgram:
        def show_progress() -> None:
            self.rounds.progress.advance(program.solver.priority, len(self.rounds.goals))

        lp = RiverLp(model.linearization, self.rounds.units)
        program = IntegerGoalProgram(IntegerSolver(lp, show_progress, self._history, self.river.integer, self.clock))
        return program

    def _further_pass(self, model: IntegerModel, before: Pass) -> Pass | None:
        """Return another pass, or None if it finds nothing, or the same commitment again."""
        try:
            program = self._solve_whole(model, self.rounds.goals)
            return self._hold(model, program, unless_same_as=before.commitment)
        except (InputError, _NothingFoundError):
            return None

    def _pass(self, model: IntegerModel) -> Pass:
        try:
            try:
                program = self._solve_whole(model, self.rounds.goals)
            except InputError as error:
                if self.refits == 0 or not any(goal.kind == "hard" for goal in self.rounds.goals):
                    raise
                # The cells may be to blame. The replay will tell, if the hard goals are met as nearly as can be.
                (self._fault,) = error.faults
                try:
                    program = self._solve_whole(model, [as_soft(goal) for goal in self.rounds.goals])
                except InputError:
                    raise error from None
        except _NothingFoundError:
            if self.clock.signals:
                raise RunError(f"stopped by {self.clock.signals[0]}, before any schedule was found") from None
            if self.clock.left_s > 0:
                raise RunError("HiGHS reached no verdict on whole units; look for extreme numbers") from None
            raise RunError(
                f"no schedule with whole units was found in {self.clock.time_limit_s:g} s; "
                "raise integer.time_limit, or give integer.window for a rolling search"
            ) from None
        held = self._hold(model, program)
        assert held is not None
        return held

    def _solve_whole(self, model: IntegerModel, goals: Sequence[Goal]) -> IntegerGoalProgram:
        """Do stage 1."""
        programs: list[IntegerGoalProgram] = []

        def make_program() -> IntegerGoalProgram:
            programs.append(self._program(model))
            return programs[-1]

        with self.rounds.progress.phase("commit"), catching_stop_signals(self.clock.signals):
            try:
                return solve_with_whole_units(make_program, goals)
            except (NoSolutionError, UnmeasurableError) as failure:
                self.rounds.save_lp(programs[-1].solver.program)
                raise InputError(Analysis(programs[-1]).explain(failure, self.rounds.model_file)) from failure
            except NoWholeSolutionError as failure:
                if not failure.is_proven or self.clock.left_s <= 0:
                    raise _NothingFoundError from failure
                raise InputError(self._no_whole_schedule(programs[-1])) from failure
            finally:
                self.rounds.progress.reassign(sum(program.solver.program.solver_s for program in programs), "solve")

    def _no_whole_schedule(self, program: IntegerGoalProgram) -> Fault:
        outcome = program.outcomes[-1]
        why = "it would need a unit to run in an avoidance zone, to be partly on, or to break its minimum times"
        if outcome.priority == 0:
            return Fault(self.rounds.model_file, f"no schedule of whole units keeps the model's own bounds: {why}")
        others = " together with the goals above it" if outcome.priority > 1 else ""
        cause = f"no schedule of whole units meets this hard goal{others}: {why}"
        return Fault(self.rounds.model_file, cause, f'goal "{outcome.goal.name}"', expected="a soft goal in its place")

    def _hold(
        self, model: IntegerModel, program: IntegerGoalProgram, unless_same_as: Commitment | None = None
    ) -> Pass | None:
        """Do stage 2."""
        assert program.solver.best is not None
        plan = program.solver.lp.plan(program.solver.best)
        commitment = model.commitment(plan)
        self.pass_count += 1
        if unless_same_as and commitment.is_same_as(unless_same_as):
            return None
        network = build_network(self.river)
        commitment.hold_in(network)
        first_replay = replay(network, {key: commitment.plan[key] for key in network.decisions})
        first = _around(network, first_replay)
        if self.refits == 0:
            model.fix_integers(plan)
            first = model.linearization
        rounds = replace(self.rounds)
        with self.clock.catching_first_signal():
            kept = rounds.best_round(first, self.refits)
        return Pass(
            commitment=commitment,
            first_replay=first_replay,
            program=program,
            standings=program.solver.standings,
            rounds=rounds,
            kept=kept,
        )


class _NothingFoundError(Exception):
    """The time ended, or a signal came, before a search had any schedule."""


def _around(network: Network, reference: Lookup) -> Linearization:
    return LocalApproximations(network, reference, blurs={}, looks_up=True)
