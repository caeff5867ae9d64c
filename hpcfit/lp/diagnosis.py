"""Says in words why an LP has no solution."""

from collections.abc import Callable

from hpcfit.lp.program import Limit, Program

_MOST_LISTED = 25


def describe_limit(program: Program, limit: Limit) -> str:
    """Word a limit, with its value unless it is an identity such as a water balance."""
    members = program.members(limit)
    label = members.label(limit.position)
    is_fixed = members.is_fixed(limit.position)
    if limit.is_row and is_fixed and label.quantity != "bound":
        return str(label)
    if is_fixed:
        operator = "="
    elif limit.is_lower:
        operator = ">="
    else:
        operator = "<="
    return f"{label} {operator} {program.bound(limit):.8g}"


def explain_conflict(program: Program, describe: Callable[[Limit], str] | None = None) -> str:
    """After an infeasible solve, list the limits in conflict. Those that a user can change come first."""
    return explain_limits(program, program.conflict(), describe)


def explain_limits(program: Program, conflict: list[Limit], describe: Callable[[Limit], str] | None = None) -> str:
    """List limits of an LP that cannot all hold."""
    limits = sorted(conflict, key=lambda limit: not _is_set_by_user(program, limit))
    if not limits:
        return "HiGHS names no limits"
    descriptions = [describe(limit) if describe else describe_limit(program, limit) for limit in limits]
    lines = list(dict.fromkeys(descriptions))
    if len(lines) > _MOST_LISTED:
        lines = [*lines[:_MOST_LISTED], f"and {len(lines) - _MOST_LISTED} more"]
    return "\n    ".join(["these limits cannot all hold:", *lines])


def _is_set_by_user(program: Program, limit: Limit) -> bool:
    """Tell a chosen limit from an identity, and from the rule that a flow is not negative."""
    if limit.is_row:
        return not program.rows.is_fixed(limit.position)
    return not limit.is_lower or program.bound(limit) != 0
