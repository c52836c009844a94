"""The `spikewatch` command.

Each subcommand is a module of this package, imported only when it is asked for. Its docstring
is its `--help`; `GROUPS` lists its settings; `add_arguments` adds its positional arguments;
and `run` does the work, raising `SpikewatchError` for anything that is the user's to mend.
"""

import argparse
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from spikewatch.commands import COMMANDS, every_group
from spikewatch.config import Config, add_flags
from spikewatch.system import refuse_windows
from spikewatch.wiring.logs import printable
from stream.runtime.errors import SettingsError, SpikewatchError

_PORTABLE = ("download", "inspect", "notify")

_OVERVIEW = """Spikewatch monitors systemic risk across trading venues.

examples:
  spikewatch demo
  spikewatch download --top 60 --start 2024-01 --end 2024-07
  spikewatch replay archives --out runs/2024
  spikewatch live binance --top 60

commands:
""" + "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None, usage: str | None = None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, usage, description, formatter_class=formatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        message = re.sub(r"://\S+", "://...", message)  # a misplaced address holds a secret
        raise SettingsError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    # BLAS threads cost more than they give on a node's matrices, and more workers scale better.
    # This has to be said before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own holds 35 MB more
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a narrow locale has no λ
    try:
        _dispatch(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except SpikewatchError as error:
        _complain(str(error))
        return 2 if isinstance(error, SettingsError) else 1
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    return 0


def _dispatch(words: list[str]) -> None:
    if not words or words[0] not in COMMANDS:
        _overview(words[:1])
        return
    if words[0] not in _PORTABLE:
        refuse_windows(f"`spikewatch {words[0]}`")
    command = _load(words[0])
    parser = _Parser(f"spikewatch {words[0]}", command.__doc__)
    command.add_arguments(parser)
    usage = re.sub(r"\x1b\[[\d;]*m", "", parser.format_usage())  # Python 3.14 colours it
    positionals = usage.partition("[-h]")[2].split()
    parser.usage = " ".join(["%(prog)s", *positionals, "[options]"])
    add_flags(parser, command.GROUPS)
    arguments = parser.parse_intermixed_args(words[1:])
    command.run(arguments, Config(arguments, os.environ, command.GROUPS, every_group))


def _load(command: str) -> ModuleType:
    """Modules stay for good, so looking for garbage among them wastes a tenth of the start."""
    gc.disable()
    try:
        return import_module(f"spikewatch.cli.{command}")
    finally:
        gc.freeze()
        gc.enable()


def _overview(words: list[str]) -> None:
    parser = _Parser("spikewatch", _OVERVIEW, usage="%(prog)s COMMAND [options]")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    if words and not words[0].startswith("-"):
        parser.error(f"there is no command {words[0]!r}; choose from {', '.join(COMMANDS)}")
    if parser.parse_args(words).version:
        print("spikewatch", import_module("spikewatch.version").__version__)
    else:
        parser.print_help()


def _complain(message: str) -> None:
    print(f"spikewatch: {printable(message)}", file=sys.stderr)
