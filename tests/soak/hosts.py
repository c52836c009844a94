"""Three brokers and the roles of one run, each on a host of its own, and what can befall them."""

import signal
import socket
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from deploy.kafka.local import Cluster
from tests.support.cli import Running

BROKERS = ("kafka1", "kafka2", "kafka3")
AGGREGATORS = ("aggregator1", "aggregator2")
ROLES = ("producer", "worker1", "worker2", *AGGREGATORS)

_QUICK_BROKERS = {
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 3000,
    "replica.lag.time.max.ms": 3000,
    "replica.socket.timeout.ms": 3000,
}
_QUICK_ROLES = {
    "SPIKEWATCH_CHECKPOINT_EVERY": "1s",
    "SPIKEWATCH_SESSION_TIMEOUT": "3s",
    "SPIKEWATCH_TIMEOUT": "4s",
    "SPIKEWATCH_METRICS": "127.0.0.1:0",
    "no_proxy": "*",
}


class Fault(NamedTuple):
    kind: str
    host: str
    seconds: float
    cut_from: Collection[str]
    """The other side of a partition."""


class Brokers(Cluster):
    """A cluster whose nodes are on the hosts `BROKERS`. Starting one does not wait for it."""

    def __init__(self, folder, network):
        super().__init__(folder, [9091, 9092, 9093], [9191, 9192, 9193], _QUICK_BROKERS)
        self._network = network
        self._places = [(network.addresses[host], 9091 + n) for n, host in enumerate(BROKERS)]
        self.url = "kafka://" + ",".join(f"{address}:{port}" for address, port in self._places)
        self._java.insert(1, "-XX:TieredStopAtLevel=1")

    def start(self, *nodes):
        for node in nodes:
            command = [*self._java, "kafka.Kafka", self._path(node, ".properties")]
            with self._network.inside(BROKERS[node]), self._path(node, ".log").open("ab") as log:
                self.processes[node] = subprocess.Popen(command, stdout=log, stderr=log)

    def listens(self, node):
        with suppress(OSError), socket.create_connection(self._places[node], 0.2):
            return True
        return False

    def _properties(self, node):
        text = super()._properties(node)
        for (address, port), controller in zip(self._places, self._controllers, strict=True):
            for number in (port, controller):
                text = text.replace(f"127.0.0.1:{number}", f"{address}:{number}")
        return text


class Hosts:
    """`commands` gives each role's words. Like systemd, it restarts a process that exits."""

    def __init__(self, network, brokers, commands, logs):
        self.commands, self.roles, self.exits = commands, {}, []
        self._network, self._brokers, self._logs = network, brokers, logs
        self._numbers = count()
        self._faults = {}
        """By host, when its fault ends and how."""

    def start(self, host):
        if host in BROKERS:
            self._brokers.start(BROKERS.index(host))
            return
        log = self._logs / f"{host}-{next(self._numbers):03}.log"
        with self._network.inside(host):
            words = *self.commands[host], "--broker", self._brokers.url
            self.roles[host] = Running(words, log, _QUICK_ROLES)

    def kill(self, host):
        if host in BROKERS:
            self._brokers.kill(BROKERS.index(host))
        else:
            self.roles.pop(host).kill()

    def close(self):
        for host in list(self.roles):
            self.kill(host)

    def may_strike(self, host):
        """A host has one fault at a time, and the brokers have one among them."""
        return all(map(self.is_well, BROKERS if host in BROKERS else [host]))

    def strike(self, fault):
        kind, host, seconds, cut_from = fault
        if kind == "kill":
            self.kill(host)
            mend = self.start
        elif kind == "freeze":
            self._process(host).send_signal(signal.SIGSTOP)
            mend = self._thaw
        else:
            self._network.cut(host, cut_from)
            mend = self._network.heal
        self._faults[host] = time.monotonic() + seconds, mend

    def is_well(self, host):
        return host not in self._faults and (
            host not in BROKERS or self._brokers.listens(BROKERS.index(host))
        )

    def tend(self):
        """End the faults whose time is up, and start what has stopped with an error."""
        for host, (end, mend) in list(self._faults.items()):
            if time.monotonic() >= end:
                del self._faults[host]
                mend(host)
        for host, role in list(self.roles.items()):
            if role.process.poll():
                self.exits.append(role.output.splitlines()[-1])
                self.start(host)
        for node, process in list(self._brokers.processes.items()):
            if process.poll() is not None:
                self._brokers.start(node)

    def _thaw(self, host):
        self._process(host).send_signal(signal.SIGCONT)

    def _process(self, host):
        if host in BROKERS:
            return self._brokers.processes[BROKERS.index(host)]
        return self.roles[host].process
