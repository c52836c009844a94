"""An aggregator's rounds and watch, with a clock that a test moves a minute at a time."""

from consumers.aggregator.rounds import Rounds
from consumers.aggregator.watch import Watch
from consumers.heartbeats import Heartbeat
from stream.broker import Record
from stream.runtime.telemetry import Progress
from stream.runtime.times import MINUTE, parse_time
from stream.state import load, save
from stream.wire.messages import Report

ROUND, GRACE = 15 * MINUTE, 2 * MINUTE
NOON = parse_time("2024-03-04T12:00")
AN_ESTIMATE = object()


class Watched:
    """Venues that trade on time until a test changes `lag`, `publishing`, `workers` or the rest."""

    def __init__(self, names="a", lag=0, now=NOON):
        self.now, self.rounds = now, Rounds(ROUND, GRACE, 10, names, now)
        self.watch = Watch(ROUND, GRACE, now - 10 * MINUTE)
        self.publishing, self.workers, self.producers = set(names), set(names), set()
        self.lag, self.due, self.usable, self.estimate = lag, None, True, AN_ESTIMATE
        self._progress = dict.fromkeys(names, Progress(0, now - 1000 * ROUND))
        self.step(0)

    def step(self, length=MINUTE):
        self.now += length
        for name in self.publishing & self.workers:
            offset, last_bar = self._progress[name]
            last_bar = self.now - self.lag if self.usable else last_bar
            self._progress[name] = Progress(offset + 1, last_bar)
            self._report(name, last_bar - last_bar % ROUND)
        progress = {name: self._progress[name] for name in self.workers}
        self.watch.hear(Heartbeat("node", tuple(self.workers), progress=progress), self.now)
        self.watch.hear(Heartbeat("producer", tuple(self.producers)), self.now)
        return self.judge()

    def judge(self):
        self.health = self.watch.judge(self.rounds, self.now)
        return self.health

    def run(self, minutes, name="a"):
        """The venue's conditions, each by the minute at which it began."""
        changes, last = {}, None
        for minute in range(1, minutes + 1):
            if last != (last := self.step().venues[name].condition):
                changes[minute] = last
        return changes

    def restart(self):
        saved, self.watch = save(self.watch), Watch(ROUND, GRACE, self.now)
        load(self.watch, saved)

    def _report(self, name, end):
        start = self.rounds.venues[name].sequencer.cursor or end - ROUND
        if start < end:
            report = Report(name, start, end, self.estimate, due=self.due)
            self.rounds.report(report, Record("", 0, None, b"", self.now), self.now)
