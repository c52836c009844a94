"""What the aggregator's service saves beside its machine, and where a restart reads from."""

import logging
from dataclasses import dataclass

from consumers.aggregator.machine import Aggregator
from consumers.aggregator.rounds import Rounds
from consumers.aggregator.watch import Watch
from consumers.checkpoints import Checkpoint
from stream.arrays import State
from stream.runtime.times import DAY, HOUR
from stream.state import load, save

log = logging.getLogger(__name__)


@dataclass(slots=True)
class ServiceState:
    watch: Watch
    leader: str = ""
    """The process that wrote it."""
    context_offset: int = 0
    heartbeats_offset: int = 0
    earliest_offset: int = 0
    """This and `earliest_pending` are those of `Rounds`."""
    earliest_pending: int = 0

    def first_offset(self, held: range) -> int:
        """Where a restart reads from. A venue's reports that were out of turn may be let go."""
        if self.earliest_offset < held.start <= self.earliest_pending:
            log.warning(
                "aggregator: retention has deleted reports that were held ahead of their turn"
            )
            return held.start
        return self.earliest_offset


def make_checkpoint(
    aggregator: Aggregator, watch: Watch, leader: str, context_offset: int, heartbeats_offset: int
) -> Checkpoint:
    rounds, offset = aggregator.rounds, aggregator.next_offset
    earliest = rounds.earliest_offset(offset), rounds.earliest_pending(offset)
    service = ServiceState(watch, leader, context_offset, heartbeats_offset, *earliest)
    return Checkpoint(offset, save(aggregator), save(service))


def resume(checkpoint: Checkpoint | None, aggregator: Aggregator, watch: Watch) -> ServiceState:
    """Load `aggregator` and `watch`, if there is anything to load."""
    service = ServiceState(watch)
    if checkpoint:
        if checkpoint.next_offset:  # one from before any data may be of other settings
            load(aggregator, checkpoint.machine)
        saved = dict(checkpoint.service)
        if silences := saved.pop("silences", None):
            saved["watch"] = _from_layout_2(silences, aggregator.rounds)
        load(service, saved)
    return service


def _from_layout_2(silences: State, rounds: Rounds) -> State:
    """Its clocks. It had no `due`, so a venue that is upgraded while closed is given one.

    That takes two earlier pauses at the same time of day. A night may last as long as Easter.
    """
    clocks = {}
    for name, old in silences["venues"].items():
        clocks[name] = {"heard": old["heard"], "reached": old["reached"]}
        last = old["last_round"]
        alike = [length for at, length in old["pauses"] if (last - at + HOUR) % DAY <= 2 * HOUR]
        if len(alike) >= 2 and name in rounds.venues:
            rounds.venues[name].due = last + (5 * DAY if max(alike) >= 4 * HOUR else max(alike))
    return {"estimated": silences["estimated"], "venues": clocks}
