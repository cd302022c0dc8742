"""What the check audits of each component. Each file defines a `LINE`, and `coverage` finds it.

docs/design.md shows how to write one.
"""
