"""Says in words why an LP has no solution."""

from collections.abc import Callable

from hpcfit.lp.program import Limit, Program

_MOST_LISTED = 25


def describe_limit(program: Program, limit: Limit) -> str:
    members = program.members(limit)
    label, is_fixed = members.label(limit.position), members.lower[limit.position] == members.upper[limit.position]
    if limit.is_row and is_fixed and label.quantity != "bound":
        return str(label)
    return f"{label} {'=' if is_fixed else '>=' if limit.is_lower else '<='} {program.bound(limit):.8g}"


def explain_conflict(program: Program, describe: Callable[[Limit], str] | None = None) -> str:
    """The limits that a user can change come first; identities and signs follow."""

    def is_given(limit: Limit) -> bool:
        members = program.members(limit)
        if limit.is_row:
            return bool(members.lower[limit.position] != members.upper[limit.position])
        return not limit.is_lower or program.bound(limit) != 0

    limits = sorted(program.conflict(), key=lambda limit: not is_given(limit))
    lines = list(dict.fromkeys(describe(limit) if describe else describe_limit(program, limit) for limit in limits))
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"and {len(lines) - _MOST_LISTED} more"]
    return "\n    ".join(["these limits cannot all hold:" if lines else "HiGHS names no limits", *lines])
