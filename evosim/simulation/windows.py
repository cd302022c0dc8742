"""One window after another: firms plan, carry out the first periods, and plan again."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.catalogue import HISTORIES, STOCKS
from evosim.market.diagnosis.failure import default_initial
from evosim.market.diagnosis.feasibility import Infeasible
from evosim.market.model import Equilibrium
from evosim.market.planner import Planner
from evosim.market.window import Window
from evosim.scenario.outlook import Outlook, next_news, outlooks
from evosim.scenario.steering import refuse_faults
from evosim.trajectory.store import Store
from evosim.vi.problem import Array

# A window starts from the last one's plan, which is not stored. So every so many start afresh, and
# a resumed run solves again from the latest of those.
WARM_WINDOWS = 32


def in_windows(store: Store) -> Iterator[Equilibrium]:
    """The periods that `store` lacks. Each must be appended before the next is asked for."""
    scenario = store.run.scenario
    stored = store.periods
    planner = Planner(scenario.names, store.run.options)
    memory = scenario.memory
    restart = _last_cold_window(store)
    past = deque[Equilibrium](maxlen=memory)
    duration = scenario.elapsed  # of the period before the window
    for count, outlook in enumerate(outlooks(scenario)):
        now = outlook.carried_out
        if count == restart:
            past.extend(store.recall(period) for period in range(now.first)[-memory:])
        if count >= restart:
            if count % WARM_WINDOWS == 0:
                planner.forget()
            if now.last > stored:
                store.begin(now)
            answers = _plan(store, planner, outlook, past, duration)
            for period, answer in enumerate(answers, now.first):
                if period < stored:  # solved again only to warm up the planner
                    past.append(store.recall(period))
                else:
                    past.append(answer)
                    yield answer
        duration = now.values["duration"][-1] if "duration" in now.values else 1.0


def _last_cold_window(store: Store) -> int:
    """The number of the latest window, among those begun, that started without a plan."""
    scenario = store.run.scenario
    if store.periods <= scenario.since:
        return 0
    begun = takewhile(lambda each: each.carried_out.first <= store.periods, outlooks(scenario))
    current = sum(1 for _ in begun) - 1
    return current - current % WARM_WINDOWS


def _plan(
    store: Store, planner: Planner, outlook: Outlook, past: Sequence[Equilibrium], duration: float
) -> list[Equilibrium]:
    """The periods that are carried out, of the plan that firms make on this outlook."""
    scenario = store.run.scenario
    first = outlook.carried_out.first
    last = int(min(first + scenario.foresight, len(scenario.time)))
    block = outlook.expected(last)
    labels = scenario.time.labels[first:last]
    if scenario.steering:
        refuse_faults(store.run, block)
    window = block.window(first, last)
    if not first and scenario.initial is None:
        with default_initial(window.market):
            start = planner.plan(replace(window, anchored=False), 0, labels)[0]
        if not store.periods:
            store.start_from(start.production)
    assert store.initial is not None
    window = _after(window, past, duration) if past else window.after(store.initial, {})
    try:
        return planner.plan(window, outlook.carried_out.last - first, labels)
    except Infeasible as error:
        raise EquilibriumError(f"{error}{foresight_hint(store, last)}") from None


def _after(window: Window, past: Sequence[Equilibrium], duration: float) -> Window:
    """The window, with all that the components carry over from the `past` periods."""
    last = past[-1]
    stocks: dict[str, Array] = {name: last.get(name) for name in STOCKS if last.get(name).size}
    for name in HISTORIES:
        if last.get(name).size:
            stocks[name] = np.stack([each.get(name) for each in past])
    return window.after(past[-1].production, stocks | {"duration": np.array(duration)})


def foresight_hint(store: Store, last: int) -> str:
    """Whether a plan from the run's start, or from its latest news, could have reached `last`."""
    scenario = store.run.scenario
    period = store.periods
    if not period or scenario.since or store.initial is None or next_news(scenario, 0) <= period:
        return ""
    if last * store.initial.size > 200_000:  # too large to try
        return " A longer `foresight` may avoid this."
    window = next(outlooks(scenario)).expected(last).window(0, last).after(store.initial, {})
    if Planner(scenario.names, store.run.options).clash(window, scenario.time.labels[:last]):
        return ""
    return f" Firms that saw it coming could avoid this: try a longer `foresight`, up to {last}."


def explain_period(store: Store, window: Window) -> None:
    """Raise an error that names the limits, if they leave this one period no feasible outputs."""
    scenario = store.run.scenario
    period = store.periods
    labels = scenario.time.labels[period : period + 1]
    if error := Planner(scenario.names, store.run.options).clash(window, labels):
        raise EquilibriumError(f"{error}{foresight_hint(store, period + 1)}") from None
