"""Starting, guarding and stopping aiokafka's clients.

In an outage several of its calls hang for ever, and it has many kinds of error. Here every
call gets a deadline, and every error becomes one of three: try again, fenced, or give up.
"""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, closing, suppress
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from stream.runtime.errors import BrokerError, BrokerUnavailableError, FencedError, SettingsError
from stream.runtime.settings import Connection
from stream.runtime.times import SECOND
from stream.tls import tls_context

_CONNECT_SECONDS = 5
_STOP_SECONDS = 2
_FENCED = (errors.ProducerFenced, errors.InvalidProducerEpoch)
_LOGIN = (
    errors.SaslAuthenticationFailed,
    errors.AuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)
_FINAL = (
    *_LOGIN,
    errors.ClusterAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TopicAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.InvalidReplicationFactorError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTopicError,
    errors.InvalidConfigurationError,
    errors.MessageSizeTooLargeError,
    errors.PolicyViolationError,
)


class Clients:
    """What all the clients of one cluster have in common."""

    def __init__(self, url: str, connection: Connection, password_variable: str) -> None:
        self.url = url
        self.timeout = connection.timeout / SECOND
        self._servers = url.removeprefix("kafka://").split(",")
        self._security = _security(connection, password_variable)

    async def start(self, kind: Any, **options: object) -> Any:
        common = {"request_timeout_ms": int(self.timeout * SECOND), "retry_backoff_ms": 20}
        options = {**common, **self._security, **options}
        client = kind(bootstrap_servers=self._servers, client_id="spikewatch", **options)
        try:
            async with self.deadline("connecting"):
                await client.start()
        except BaseException:
            await stop(client)
            raise
        return client

    @asynccontextmanager
    async def running(self, kind: Any, **options: object) -> AsyncIterator[Any]:
        client = await self.start(kind, **options)
        try:
            yield client
        finally:
            await stop(client)

    @asynccontextmanager
    async def deadline(self, doing: str, extra: float = 0) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self.timeout + extra):
                yield
        except _FENCED as error:
            raise FencedError(f"{self.url} has a newer writer") from error
        except _FINAL as error:
            raise BrokerError(f"{self.url} refused {doing}: {error}") from error
        except (errors.KafkaError, OSError) as error:
            cause = str(error) or "no answer in time"
            raise BrokerUnavailableError(f"{self.url} failed while {doing}: {cause}") from error

    async def probe(self) -> None:
        """Log in once by hand, because aiokafka's clients hide why they could not."""
        failures = await asyncio.gather(*map(self._failure, self._servers))
        if all(failures):
            raise BrokerError(f"cannot use Kafka at {self.url}: {failures[0]}")

    async def _failure(self, server: str) -> str | None:
        host, _, port = server.rpartition(":")
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                connection = await create_conn(host.strip("[]"), int(port), **self._security)
                with closing(connection):
                    # A listener that wants a login hangs up only at the first real question.
                    await connection.send(MetadataRequest([]))
        except _LOGIN as error:
            return (
                f"the login was refused; check the SASL username, password and mechanism ({error})"
            )
        except ssl.SSLCertVerificationError as error:
            return f"its certificate is not trusted ({error.verify_message}); check --tls-ca"
        except (ssl.SSLError, ConnectionResetError, errors.KafkaError):
            return "it hung up; check that --tls and --sasl match its listener"
        except TimeoutError:
            return f"no answer in {_CONNECT_SECONDS} s; check the address, --tls and --sasl"
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            return f"{cause}; check the address, or start a local broker with `make kafka`"
        return None


async def stop(client: Any) -> None:
    """Stop a client cleanly if the broker answers, and cancel its tasks if not."""
    stopping = asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close())
    await asyncio.wait([stopping], timeout=_STOP_SECONDS)
    if stopping.done() and not stopping.cancelled() and stopping.exception() is None:
        return
    # aiokafka has no way to abort. Left alone, its tasks would resend old messages later.
    stopping.cancel()
    for owner, name in (
        ("_sender", "_sender_task"),
        ("_fetcher", "_fetch_task"),
        ("_coordinator", "_coordination_task"),
        ("_coordinator", "_heartbeat_task"),
    ):
        if task := getattr(getattr(client, owner, None), name, None):
            task.cancel()
    with suppress(errors.KafkaError, OSError):
        async with asyncio.timeout(_STOP_SECONDS):
            await _network(client).close()


def track(client: Any, topics: Iterable[str]) -> None:
    """Ask for the metadata of all `topics` at once. aiokafka would ask for one at a time."""
    for topic in topics:
        _network(client).add_topic(topic)


def _network(client: Any) -> Any:
    return getattr(client, "client", None) or client._client


def _security(connection: Connection, password_variable: str) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": "PLAINTEXT"}
    if connection.tls or connection.tls_ca or connection.tls_cert:
        options = {"security_protocol": "SSL", "ssl_context": _tls_context(connection)}
    if connection.sasl:
        file = connection.sasl_password_file
        password = os.environ.get(password_variable)
        if file:
            password = file.read_bytes().decode("utf-8-sig", "replace").rstrip("\r\n")
        if not (password and connection.sasl_username):
            raise SettingsError(
                f"--sasl needs --sasl-username, and a password in {password_variable} or "
                "--sasl-password-file"
            )
        options |= {
            "security_protocol": f"SASL_{options['security_protocol']}",
            "sasl_mechanism": connection.sasl.upper(),
            "sasl_plain_username": connection.sasl_username,
            "sasl_plain_password": password,
        }
    return options


def _tls_context(connection: Connection) -> ssl.SSLContext:
    flag, path = "--tls-ca", connection.tls_ca
    try:
        context = tls_context(path)
        if connection.tls_cert:
            flag, path = "--tls-cert", connection.tls_cert
            context.load_cert_chain(path)
    except OSError as error:
        raise SettingsError(f"{flag} {path} cannot be read as PEM: {error.strerror}") from None
    return context
