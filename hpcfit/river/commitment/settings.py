"""How far the search for whole units goes."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class IntegerSettings:
    """A model's table `integer`.

    Attributes
    ----------
    window_steps, fixed_steps
        For the rolling search, how many steps are whole at a time, and how many of those are then fixed.
        A window of None is the whole run, which is the exact problem.
    gap
        A solve ends once it is within this share of its bound.
    time_limit_s
        For all the searches of one dispatch together.
    """

    window_steps: int | None = None
    fixed_steps: int = 1
    gap: float = 1e-6
    time_limit_s: float = 3000.0
