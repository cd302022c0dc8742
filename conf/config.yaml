defaults:
  - scenario: evolving
  - solver: default
  - _self_
