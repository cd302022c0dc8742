"""What `evosim.combine` works out about its parts before it stacks their runs.

parts         the runs in each part
run_settings  what one run's configuration says of any key
joint_keys    the keys that tell all those runs apart, and each run's labels
"""
