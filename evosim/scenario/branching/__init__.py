"""Overrides on a stored run: its arrays, its shifts, and what was set while steering it."""
