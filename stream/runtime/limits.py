"""The sizes past which Spikewatch refuses to go."""

MAX_ASSETS = 4000
"""Assets on one venue. A node holds a square matrix of this side: 128 MB."""

MAX_VENUES = 1000

MAX_MESSAGE_BYTES = 1_000_000
"""Leaves room for the key and the framing under Kafka's default limit of 1 MiB."""

MAX_NAME_BYTES = 64
"""A venue's or a symbol's name in UTF-8. Escaped, a venue's still fits a Kafka topic name."""

MAX_KAFKA_BYTES = 1024 * 1024


def most_venues(k: int) -> int:
    """The venues whose k spikes and weights fit one estimate record: all 1,000 up to k = 16."""
    return min(MAX_VENUES, (MAX_MESSAGE_BYTES - 20_000) // (2 * MAX_NAME_BYTES + 50 + 50 * k))
