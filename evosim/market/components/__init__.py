"""One file for each feature of a market. Each defines a `COMPONENT`, and `catalogue` finds it here.

docs/design.md shows how to write one.
"""
