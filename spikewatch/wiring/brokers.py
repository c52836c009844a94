"""From the connection settings to open brokers."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from dataclasses import replace

from spikewatch.config import read_group
from stream.broker import Broker, Brokers, MemoryBroker
from stream.runtime.errors import SettingsError
from stream.runtime.settings import Connection


@asynccontextmanager
async def connect(connection: Connection, role: str | None = None) -> AsyncIterator[Brokers]:
    """Reach the clusters that `role` uses, and no others. With no role, all roles run here."""
    separate = connection.fusion_broker not in (None, connection.broker)
    if separate and role == "aggregator":
        async with _open_fusion(connection) as fusion:
            yield Brokers(fusion, fusion)
    elif connection.broker == "memory" and not (separate or role):
        yield Brokers(memory := MemoryBroker(), memory)
    else:
        async with (
            _open(connection.broker, connection) as bars,
            _open_fusion(connection) if separate and role != "producer" else nullcontext(bars) as b,
        ):
            yield Brokers(bars, b)


def _open_fusion(connection: Connection) -> AbstractAsyncContextManager[Broker]:
    url = connection.fusion_broker or connection.broker
    if connection.fusion_config is None:
        return _open(url, connection)
    own = read_group(connection.fusion_config, Connection)
    own = replace(own, retention=connection.retention, timeout=connection.timeout)
    return _open(url, own, "SPIKEWATCH_FUSION_SASL_PASSWORD")


def _open(
    url: str, connection: Connection, password_variable: str = "SPIKEWATCH_SASL_PASSWORD"
) -> AbstractAsyncContextManager[Broker]:
    if url == "memory":
        raise SettingsError(
            "the memory broker serves one whole pipeline in one process; give --broker "
            "kafka://HOST:PORT (`make kafka` starts one)"
        )
    from stream.broker.kafka import KafkaBroker

    return KafkaBroker(url, connection, password_variable)
