"""Exact levels, head, power and energy."""
