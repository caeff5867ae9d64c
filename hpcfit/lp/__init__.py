"""Linear programs: a thin layer over HiGHS, cost dispatch, goals, and replay through the exact physics."""
