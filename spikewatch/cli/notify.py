"""Send a test message to each address, to check it before a sell-off does.

An address is an Apprise URL: Telegram, Slack, Discord, mail, a webhook and many more. Other users
of a machine can see a command line, so give real ones in SPIKEWATCH_NOTIFY or a --config file.

examples:
  spikewatch notify --notify tgram://BOT_TOKEN/CHAT_ID
  spikewatch notify --notify json://127.0.0.1:8080/hook --notify discord://WEBHOOK_ID/TOKEN
  spikewatch notify --config prod.toml
"""

import argparse
import asyncio

from consumers.notify.wording import TEST
from spikewatch.config import Config
from spikewatch.wiring.logs import start_logging
from spikewatch.wiring.notifying import Notifying
from stream.runtime.errors import SettingsError, SpikewatchError

GROUPS = (Notifying,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Everything is a setting."""


def run(arguments: argparse.Namespace, config: Config) -> None:
    start_logging("warning", as_json=False)
    if not (receivers := config[Notifying].receivers()):
        raise SettingsError("there is no address to test; give --notify URL")
    failed = []
    for receiver in receivers:
        if failure := asyncio.run(receiver.send(TEST)):
            failed.append(f"{receiver.name}: {failure.reason}")
        else:
            print(f"Sent a test message to {receiver.name}.")
    if failed:
        raise SpikewatchError(
            f"could not send to {'; '.join(failed)}. Check the address, its token and the network"
        )
