"""Cobre case folders, in every dialect."""
