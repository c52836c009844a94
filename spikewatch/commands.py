"""The commands by name. One settings file serves them all, and the Python API too."""

from importlib import import_module

COMMANDS = {
    "demo": "run a synthetic market through the whole pipeline",
    "replay": "run files of bars through the whole pipeline",
    "live": "run exchanges' live bars through the whole pipeline",
    "notify": "send a test message to the addresses that sell-offs go to",
    "backtest": "score the signals on files of bars",
    "download": "fetch Binance's archives into a folder that replay reads",
    "inspect": "show how files of bars are read",
    "report": "write a run's HTML report",
    "history": "put a run's estimates into Prometheus at their own times",
    "produce": "publish bars to Kafka",
    "node": "turn bars on Kafka into fusion reports",
    "aggregate": "turn fusion reports on Kafka into estimates",
    "retire": "take a venue out of a run on Kafka",
    "reinstate": "bring back a venue that is retired or set aside",
    "study": "repeat the paper's experiments",
}


def every_group() -> list[type]:
    return [g for name in COMMANDS for g in import_module(f"spikewatch.cli.{name}").GROUPS]
