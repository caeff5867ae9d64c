"""Turns a study into tasks, runs them on the ranks and assembles the sorted result."""
