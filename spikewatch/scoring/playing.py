"""Playing history through the product's own market stage, detectors, nodes and aggregator."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from consumers.aggregator.machine import Aggregator, Closing
from consumers.node.machine import Node
from producers.source import History
from spikewatch.scoring.alarms import Contest, Rule, drawdown_rule, percent
from spikewatch.scoring.series import Series
from spikewatch.scoring.yardstick import DEEP_SLIDES, Market, steps_of
from stream.arrays import Floats, Ints
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.reader import MarketPath, MarketReader
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.settings import Model
from stream.runtime.times import format_duration, now, parse_time
from stream.signals.drawdown import KINDS, OVER, SELLOFF, SLIDE, Notice
from stream.signals.selloff import FallDetector
from stream.wire.codec import encode, encode_batch
from stream.wire.messages import End, ForAggregator, Open
from stream.wire.topics import check_venue

_NEVER = 1.0
"""A drawdown that cannot be reached."""


@dataclass(frozen=True, slots=True)
class Played:
    """Each venue's market, what the venues raised and published together, and what was skipped."""

    markets: dict[str, Market]
    selloffs: dict[float, Rule]
    """By `--fall`."""
    slides: dict[float, Rule]
    """By `--slide`."""
    series: Series
    model: Model
    notes: list[str]

    def at_falls(self, venue: str) -> Contest:
        market, alarms = self.markets[venue], self.series.times[self.series["alarm"] == 1]
        alarm = Rule.of_alarms("alarm", alarms.tolist(), self.model.round)
        plain = [drawdown_rule(f"drawdown {percent(x)}", market, x) for x in self.selloffs]
        return Contest(market, [*self.selloffs.values(), alarm], plain)

    def at_deep_slides(self, venue: str) -> Contest:
        hourly = self.markets[venue]
        market = Market(hourly.times, hourly.level, hourly.interval, DEEP_SLIDES)
        alone = [replace(rule, name=f"{rule.name} alone") for rule in self.selloffs.values()]
        plain = [drawdown_rule(f"slow drawdown {percent(x)}", market, x) for x in self.slides]
        return Contest(market, list(self.slides.values()), [*alone, *plain])


class _Trial:
    """An aggregator that hears of episodes at one value of `--fall` and one of `--slide`."""

    def __init__(self, model: Model, series: Series | None) -> None:
        self.model, self._series = model, series
        self._aggregator = Aggregator(model, Closing(), now())
        self._spans: dict[str, dict[int, list[int]]] = {kind: {} for kind in KINDS}

    def take(self, messages: Sequence[ForAggregator]) -> None:
        aggregator, clock = self._aggregator, now()
        aggregator.handle(_records(map(encode, messages), aggregator.next_offset), clock)
        for estimate in aggregator.close(clock):
            if self._series:
                self._series.add(estimate)
        for event in (one for one in aggregator.take_events() if one["type"] in KINDS):
            time = parse_time(event["time"])
            span = self._spans[event["type"]].setdefault(event["episode"], [time])
            span += [time] * (event["level"] == OVER)

    def rule(self, kind: str, name: str, beyond: int) -> Rule:
        """Each episode from its opening until it was over, or until `beyond` if it never was."""
        spans = self._spans[kind].values()
        return Rule(name, [(start, over[0] if over else beyond) for start, *over in spans])


class _Venue:
    """Feeds one history to its node and to each trial's detector, a block at a time."""

    def __init__(self, node: Node, blocks: Iterator[Bars], trials: Sequence[_Trial]) -> None:
        self.node, self._blocks, self._trials = node, blocks, trials
        self._reader = MarketReader(trials[0].model.rules)
        self._detectors = [FallDetector(node.venue, trial.model) for trial in trials]
        self._steps: list[tuple[Ints, Floats]] = []
        self.next: Bars | None = next(blocks, None)

    def send(self, messages: Iterable[bytes], path: MarketPath | None = None) -> None:
        node = self.node
        output = node.handle(_records(messages, node.next_offset), now())
        if output.rejected:
            raise DataError(f"{node.venue} has bars that cannot be used: {output.rejected[0][1]}")
        reports = [message for message in output.fusion if not isinstance(message, Notice)]
        for trial, detector in zip(self._trials, self._detectors, strict=True):
            trial.take([*detector.push(path), *reports])

    def play(self, bars: Bars) -> None:
        if path := self._reader.read(bars).path:
            self._steps.append(steps_of(path))
        self.send(encode_batch(bars), path)
        self.next = next(self._blocks, None)
        if self.next is None:
            self.send([encode(End(self.node.venue, bars.end, 1))])

    def market(self, interval: int) -> Market:
        if not self._steps:
            raise _no_bars(self.node.venue)
        times, moves = map(np.concatenate, zip(*self._steps, strict=True))
        self._steps.clear()
        return Market(times, moves.cumsum(), interval)


def play(
    histories: Mapping[str, History],
    model: Model,
    falls: Sequence[float],
    slides: Sequence[float],
    prepare: Callable[[Node], None] = lambda node: None,
) -> Played:
    """Read each history once. Its node's reports serve every one of `falls` and `slides`.

    `prepare` is given each node before its first bar.
    """
    _check(histories, model)
    model, series = replace(model, bar=min(one.length for one in histories.values())), Series()
    trials = [
        _Trial(replace(model, fall=fall, slide=slide), None if number else series)
        for number, (fall, slide) in enumerate(zip_longest(falls, slides, fillvalue=_NEVER))
    ]
    with ExitStack() as stack:
        venues = {}
        for name, history in histories.items():
            prepare(node := Node(name, model))
            blocks = _gapless(stack.enter_context(closing(history.blocks())))
            venue = venues[name] = _Venue(node, blocks, trials)
            if venue.next is None:
                raise _no_bars(name)
            venue.send([encode(Open(name, venue.next.start, 1, True, tuple(histories)))])
        # In order of time, or the aggregator would hold all of one venue's reports for the next.
        while waiting := [(one.next, one) for one in venues.values() if one.next]:
            bars, venue = min(waiting, key=lambda pair: pair[0].start)
            venue.play(bars)

    markets = {name: venue.market(histories[name].interval) for name, venue in venues.items()}
    notes = [
        f"{name}: {count:,} {what}"
        for name, venue in venues.items()
        for what, count in (histories[name].notes + venue.node.notes).items()
    ]
    if not len(series.times):
        notes.append("There were too few bars or assets for an estimate, so alarm could not ring.")
    beyond = 1 + max(int(market.times[-1]) for market in markets.values())

    def rules(kind: str, word: str, limits: Sequence[float]) -> dict[float, Rule]:
        tried = zip(limits, trials, strict=False)
        return {x: trial.rule(kind, f"{word} {percent(x)}", beyond) for x, trial in tried}

    selloffs = rules(SELLOFF, "sell-off", falls)
    return Played(markets, selloffs, rules(SLIDE, "slide", slides), series, model, notes)


def _records(values: Iterable[bytes], first: int) -> list[Record]:
    return [Record("", offset, None, value, 0) for offset, value in enumerate(values, first)]


def _check(histories: Mapping[str, History], model: Model) -> None:
    if not model.is_market:
        raise SettingsError("a backtest scores a market's falls and losses, and levels have none")
    for venue, history in histories.items():
        try:
            check_venue(venue)
        except ValueError as error:
            raise SettingsError(f"{venue[:80]!r}: {error}") from None
        if model.round % history.interval:
            raise SettingsError(
                f"a round of {format_duration(model.round)} is not a whole number of {venue}'s "
                f"{format_duration(history.interval)} bars; change --round or leave it out"
            )


def _no_bars(venue: str) -> DataError:
    return DataError(f"{venue} has no bars; check --start, --end and --symbols")


def _gapless(blocks: Iterable[Bars]) -> Iterator[Bars]:
    """The blocks with the halts between them, as a producer publishes them."""
    cursor = None
    for bars in blocks:
        if cursor is not None and cursor < bars.start:
            yield Bars.idle(cursor, bars.start, bars.interval)
        yield bars
        cursor = bars.end
