"""Generating units, and the choice of which run in each step."""
