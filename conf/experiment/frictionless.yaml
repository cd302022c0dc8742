# @package _global_
# The chosen scenario without costs of change, as a baseline.
scenario:
  cost:
    per_change: 0
