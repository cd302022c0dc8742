"""The one notion of time.

moments    a period or an instant, and calendar arithmetic
zones      clocks, offsets and summer time
dates      `read_moments`: labels in their usual spellings
timeline   a run's periods, each with a start and an end
listed     a timeline from labels; `spans` makes one from a start, a stop and a step
placement  `place`: where labelled data falls on a timeline
elapsed    steps and time between periods
alignment  the periods of several results, matched by meaning
"""
