"""The least-cost dispatch of a Cobre case."""
