"""What firms know when they plan: the windows of a run, one after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evosim.scenario.model import Scenario, Unfolding
from evosim.scenario.period_markets import Block


class Outlook(NamedTuple):
    """The periods that are `carried_out`, and what is known then of the later ones."""

    carried_out: Block
    onward: Unfolding

    def expected(self, last: int) -> Block:
        """Those periods, and the forecast up to `last`."""
        now = self.carried_out
        if last == now.last:
            return now
        later = self.onward.fork().block(now.last, last, now.first)
        values = dict(now.values)
        for key in self.onward.scenario.varying:
            values[key] = np.concatenate([now.in_each_period(key), later.in_each_period(key)])
        return Block(now.first, last, values)


def outlooks(scenario: Scenario) -> Iterator[Outlook]:
    """Everyone plans again after `replan` periods, and whenever there is news."""
    unfolding = scenario.unfolding()
    first = scenario.since
    count = len(scenario.time)
    usual = scenario.inputs.get("replan", [np.inf if scenario.foresight == np.inf else 1])[0]
    while first < count:
        last = int(min(first + usual, count, next_news(scenario, first)))
        block = unfolding.block(first, last)
        yield Outlook(block, unfolding.fork())
        first = last


def next_news(scenario: Scenario, period: int) -> float:
    """The first period after this one in which something happens that nobody foresaw."""
    news = [np.inf]
    for shift in scenario.shifts:
        if shift.start > period and (shift.surprise or shift.kind == "noise"):
            news.append(shift.start)
        elif shift.kind == "noise" and (period < shift.end or shift.open_ended):
            news.append(period + 1)
    return min(news)
