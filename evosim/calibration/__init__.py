"""From observed outputs and prices to a scenario that reproduces them."""
