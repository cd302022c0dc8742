"""A Stackelberg leader: its profit once the followers answer, and the search for its peak."""
