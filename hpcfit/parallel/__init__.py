"""Runs batches of arrays on ranks and threads. Knows nothing of hydropower."""
