"""What the aggregator's service saves beside its machine, and where a restart reads from."""

import logging
from dataclasses import dataclass

from consumers.aggregator.machine import Aggregator
from consumers.aggregator.silence import Silences
from consumers.checkpoints import Checkpoint
from stream.state import load, save

log = logging.getLogger(__name__)


@dataclass(slots=True)
class ServiceState:
    silences: Silences
    leader: str = ""
    """The process that wrote it."""
    context_offset: int = 0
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
    aggregator: Aggregator, silences: Silences, leader: str, context_offset: int
) -> Checkpoint:
    rounds, offset = aggregator.rounds, aggregator.next_offset
    earliest = rounds.earliest_offset(offset), rounds.earliest_pending(offset)
    service = ServiceState(silences, leader, context_offset, *earliest)
    return Checkpoint(offset, save(aggregator), save(service))


def resume(
    checkpoint: Checkpoint | None, aggregator: Aggregator, silences: Silences
) -> ServiceState:
    """Load `aggregator` and `silences`, if there is anything to load."""
    service = ServiceState(silences)
    if checkpoint:
        load(service, checkpoint.service)
        if checkpoint.next_offset:  # one from before any data may be of other settings
            load(aggregator, checkpoint.machine)
    return service
