"""How parameters change over time: the keys `shifts`, `entry` and `exit`, and their effects."""
