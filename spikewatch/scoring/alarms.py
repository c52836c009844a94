"""Holding one rule's alarms against the yardstick."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spikewatch.scoring.yardstick import FALLS, Fall, Market, clusters
from stream.runtime.times import MINUTE

LATE = 30 * MINUTE
IDLE, RALLY = 0.6, 0.2
"""A loss too small to tell of, and a rise, as shares of the yardstick's depth."""


@dataclass(frozen=True, slots=True)
class Rule:
    """A rule's episodes, each from its start up to its end.

    `alarms` are the moments at which it rang. A rule without them rings all through an episode.
    """

    name: str
    episodes: Sequence[tuple[int, int]]
    alarms: Sequence[int] | None = None

    @classmethod
    def of_alarms(
        cls, name: str, alarms: Sequence[int], step: int, apart: int = FALLS.apart
    ) -> "Rule":
        """Join alarms into episodes, each of which ends one `step` after its last alarm."""
        groups = clusters(np.array(alarms, np.int64), apart)
        return cls(name, [(alarms[int(g[0])], alarms[int(g[-1])] + step) for g in groups], alarms)

    def lead(self, fall: Fall) -> int | None:
        """How long before the breach it rang: below zero if it was late, None if it missed."""
        if self.alarms is None:
            # An episode that was over by the breach told its readers that all was well.
            rang = next((start for start, end in self.episodes if end > fall.breach), None)
        else:
            at = bisect_left(self.alarms, fall.peak)
            rang = self.alarms[at] if at < len(self.alarms) else None
        return None if rang is None or rang > fall.breach + LATE else fall.breach - rang


@dataclass(frozen=True, slots=True)
class Score:
    """One line of the table. `leads` has an item for each fall."""

    name: str
    leads: list[int | None]
    episodes: int
    idle: int
    rallies: int
    share: float

    @property
    def caught(self) -> int:
        return sum(lead is not None for lead in self.leads)

    @property
    def in_time(self) -> int:
        return sum(lead is not None and lead >= 0 for lead in self.leads)


def score(rule: Rule, market: Market) -> Score:
    """Score the episodes that overlap the market's history."""
    first, last = int(market.times[0]) - market.interval, int(market.times[-1])
    spans = [(max(a, first), min(b, last)) for a, b in rule.episodes if a <= last and b > first]
    depth = market.yardstick.depth
    return Score(
        rule.name,
        leads=[rule.lead(fall) for fall in market.falls()],
        episodes=len(spans),
        idle=sum(market.loss_around(start) < IDLE * depth for start, _ in spans),
        rallies=sum(market.gain_before(start) >= RALLY * depth for start, _ in spans),
        share=sum(end - start for start, end in spans) / (last - first),
    )


def percent(fraction: float) -> str:
    return f"{100 * fraction:g}%"


def drawdown_rule(name: str, market: Market, fall: float) -> Rule:
    """The rule that rings at every bar whose drawdown is `fall` or more."""
    alarms = market.times[market.drawdown >= fall].tolist()
    return Rule.of_alarms(name, alarms, market.interval, market.apart)


@dataclass(frozen=True, slots=True)
class Contest:
    """The product's rules and some plain ones, against the falls of one yardstick."""

    market: Market
    rules: Sequence[Rule]
    baselines: Sequence[Rule]

    def scores(self) -> list[Score]:
        return [score(rule, self.market) for rule in (*self.rules, *self.baselines)]
