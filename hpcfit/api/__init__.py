"""The functions that `hpcfit` offers to Python programs, one module for each command."""
