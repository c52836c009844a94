"""Playing history through the product's own node, aggregator and sell-off detector."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from consumers.aggregator.machine import Aggregator, Closing
from consumers.node.machine import Node
from producers.source import History
from spikewatch.scoring.alarms import Rule, percent
from spikewatch.scoring.series import Series
from spikewatch.scoring.yardstick import Market, MarketMaker
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.values import PriceIndex
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.settings import Model
from stream.runtime.times import format_duration, now, parse_time
from stream.signals.selloff import Notice, SelloffDetector
from stream.wire.codec import encode, encode_batch
from stream.wire.messages import End, ForAggregator, Open
from stream.wire.topics import check_venue


@dataclass(frozen=True, slots=True)
class Played:
    """Each venue's market, what the venues raised and published together, and what was skipped."""

    markets: dict[str, Market]
    rules: list[Rule]
    series: Series
    model: Model
    notes: list[str]


class _Trial:
    """An aggregator that hears of sell-offs at one value of `--fall`, and what it raised."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.aggregator = Aggregator(model, Closing(), now())
        self.alarms: list[int] = []
        self.series = Series()

    def take(self, messages: Sequence[ForAggregator]) -> None:
        aggregator, clock = self.aggregator, now()
        aggregator.handle(_records(map(encode, messages), aggregator.next_offset), clock)
        for estimate in aggregator.close(clock):
            self.series.add(estimate)
            if estimate["alarm"]:
                self.alarms.append(parse_time(estimate["time"]))

    def selloffs(self, beyond: int) -> Rule:
        """Each episode from its opening until it was over, or until `beyond` if it never was."""
        spans: dict[int, tuple[int, int]] = {}
        for event in self.aggregator.take_events():
            if event["type"] != "selloff":
                continue
            time = parse_time(event["time"])
            start, _ = spans.get(event["episode"], (time, beyond))
            spans[event["episode"]] = start, time if event["level"] == "over" else beyond
        return Rule(f"sell-off {percent(self.model.fall)}", list(spans.values()))


def play(
    histories: Mapping[str, History],
    model: Model,
    falls: Sequence[float],
    prepare: Callable[[Node], None] | None = None,
) -> Played:
    """Read each history once. Its node's reports serve every one of `falls`."""
    _check(histories, model)
    model = replace(model, bar=min(history.length for history in histories.values()))
    trials = [_Trial(replace(model, fall=fall)) for fall in falls]
    markets: dict[str, Market] = {}
    notes: list[str] = []
    for venue, history in histories.items():
        node = Node(venue, model)
        if prepare:
            prepare(node)
        markets[venue] = _play_venue(node, history, tuple(histories), trials)
        notes += [f"{venue}: {n:,} {what}" for what, n in (history.notes + node.notes).items()]
    if not trials[0].aggregator.totals["rounds"]:
        notes.append("There were too few bars or assets for an estimate, so alarm could not ring.")
    beyond = 1 + max(int(market.times[-1]) for market in markets.values())
    alarm = Rule.of_alarms("alarm", trials[0].alarms, model.round)
    rules = [*(trial.selloffs(beyond) for trial in trials), alarm]
    return Played(markets, rules, trials[0].series, model, notes)


def _play_venue(
    node: Node, history: History, peers: tuple[str, ...], trials: Sequence[_Trial]
) -> Market:
    venue, maker, end = node.venue, MarketMaker(history.interval), None
    index, values = PriceIndex(), trials[0].model.values
    detectors = [SelloffDetector(venue, trial.model.selloff_rules) for trial in trials]

    def send(messages: Iterable[bytes], bars: Bars | None = None) -> None:
        output = node.handle(_records(messages, node.next_offset), now())
        if output.rejected:
            raise DataError(f"{venue} has bars that cannot be used: {output.rejected[0][1]}")
        reports = [message for message in output.fusion if not isinstance(message, Notice)]
        for trial, detector in zip(trials, detectors, strict=True):
            trial.take([*(detector.push(bars) if bars else []), *reports])

    for bars in _gapless(history):
        if end is None:
            send([encode(Open(venue, bars.start, 1, True, peers))])
        send(encode_batch(bars), bars)
        maker.push(index.prices(bars, values))
        end = bars.end
    market = maker.market()
    if end is None or not len(market.times):
        raise DataError(f"{venue} has no bars; check --start, --end and --symbols")
    send([encode(End(venue, end, 1))])
    return market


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


def _gapless(history: History) -> Iterator[Bars]:
    """The blocks with the halts between them, as a producer publishes them."""
    cursor = None
    with closing(history.blocks()) as blocks:
        for bars in blocks:
            if cursor is not None and cursor < bars.start:
                yield Bars.idle(cursor, bars.start, bars.interval)
            yield bars
            cursor = bars.end
