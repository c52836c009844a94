"""Hosts in network namespaces of the test's own, on a bridge that leads nowhere else."""

import ctypes
import os
import secrets
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.needs import program

HUB = "hub"
_CLONE_NEWNET = 0x40000000
_CUT = """
table ip cut {{
    chain input {{ type filter hook input priority 0; ip saddr {{ {0} }} drop; }}
    chain output {{ type filter hook output priority 0; ip daddr {{ {0} }} drop; }}
}}
"""


class Network:
    """The hub holds the bridge. The machine's own network is not touched."""

    def __init__(self, hosts):
        self.addresses = {host: f"198.18.0.{n}" for n, host in enumerate([HUB, *hosts], 1)}
        self._prefix = f"soak-{secrets.token_hex(3)}-"

    def __enter__(self):
        if not Path("/proc/thread-self/ns/net").exists() or os.geteuid():
            pytest.skip("network namespaces need Linux and root")
        program("ip", "apt install iproute2"), program("nft", "apt install nftables")
        with ExitStack() as stack:
            for host, address in self.addresses.items():
                if subprocess.run(["ip", "netns", "add", self._prefix + host]).returncode:
                    pytest.skip("this machine does not allow new network namespaces")
                stack.callback(self._remove, self._prefix + host)
                if host == HUB:
                    self._ip(HUB, "link add eth0 type bridge")
                else:
                    peer = f"peer name eth0 netns {self._prefix}{host}"
                    self._ip(HUB, f"link add {host} type veth {peer}")
                    self._ip(HUB, f"link set {host} master eth0 up")
                self._ip(host, f"address add {address}/24 dev eth0")
                self._ip(host, "link set eth0 up"), self._ip(host, "link set lo up")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    @contextmanager
    def inside(self, host):
        """Sockets, threads and processes that this thread makes meanwhile belong to `host`."""
        with (
            Path("/proc/thread-self/ns/net").open() as before,
            Path("/run/netns", self._prefix + host).open() as wanted,
        ):
            _enter(wanted)
            try:
                yield
            finally:
                _enter(before)

    def cut(self, host, others):
        """Drop all packets between `host` and `others`."""
        self._nft(host, _CUT.format(", ".join(self.addresses[other] for other in others)))

    def heal(self, host):
        self._nft(host, "delete table ip cut")

    def _nft(self, host, rules):
        command = ["ip", "netns", "exec", self._prefix + host, "nft", "-f", "-"]
        subprocess.run(command, input=rules, text=True, check=True)

    def _ip(self, host, words):
        subprocess.run(["ip", "-n", self._prefix + host, *words.split()], check=True)

    def _remove(self, namespace):
        left = subprocess.run(["ip", "netns", "pids", namespace], capture_output=True).stdout
        for pid in set(map(int, left.split())) - {os.getpid()}:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        subprocess.run(["ip", "netns", "delete", namespace], check=True)


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), f"cannot enter {namespace.name}")
