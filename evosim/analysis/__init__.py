"""What `ds.evosim`, `evosim report` and `evosim export` do with a run or a sweep."""
