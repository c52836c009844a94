"""The aggregator at 1 to 1,000 venues: from the reports' bytes to the estimate's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import orjson

from benchmarks.bench import Bench, Figure, race
from benchmarks.market import START, market
from consumers.aggregator.machine import Aggregator, Closing
from consumers.node.machine import Node
from spikewatch.wiring.process import tune_gc
from stream.broker import Record
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, now
from stream.wire.codec import encode, encode_batch
from stream.wire.messages import Report

_MODEL = Model(warmup=HOUR)
_ROUNDS = 30


def _reports(seed: int) -> list[Report]:
    frames = encode_batch(market(60, 15 * (_ROUNDS + 10), seed))
    output = Node("v", _MODEL).handle([Record("", 0, None, f, 0) for f in frames], START + DAY)
    return [report for report in output.fusion if isinstance(report, Report)][-_ROUNDS:]


def _inbox(venues: int, samples: list[list[Report]]) -> list[list[Record]]:
    def record(number: int, venue: int) -> Record:
        report = replace(samples[venue % len(samples)][number], venue=f"venue-{venue}")
        return Record("fusion", number * venues + venue, None, encode(report), 0)

    return [[record(number, venue) for venue in range(venues)] for number in range(_ROUNDS)]


def _aggregate(inbox: list[list[Record]]) -> list[bytes]:
    aggregator, lines = Aggregator(_MODEL, Closing(), now()), list[bytes]()
    for records in inbox:
        aggregator.handle(records, now())
        lines += map(orjson.dumps, aggregator.close(now()))
    if len(lines) != _ROUNDS:
        raise RuntimeError(f"{len(lines)} of {_ROUNDS} rounds closed")
    return lines


def measure(bench: Bench) -> Iterator[Figure]:
    samples = [_reports(seed) for seed in range(100)]
    work = {str(n): partial(_aggregate, _inbox(n, samples)) for n in (1, 10, 100, 1000)}
    tune_gc()
    each = {int(n): 1e3 * seconds / _ROUNDS for n, seconds in race(work, 7).items()}
    yield Figure("a round of one venue, ms", each[1])
    for venues, target in ((100, 10), (1000, 25)):
        name, detail = f"a round of {venues:,} venues / one of 10", f"{each[venues]:.2f} ms"
        yield Figure(name, each[venues] / each[10], f"{detail} / {each[10]:.2f} ms", target)
