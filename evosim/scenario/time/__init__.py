"""Dates in their usual spellings, and the timeline that a scenario's periods make."""
