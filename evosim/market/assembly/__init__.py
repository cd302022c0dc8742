"""How the `components` of a market become one sparse problem, and its solution their results."""
