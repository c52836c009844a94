"""What Spikewatch needs of the operating system."""

import sys

from stream.runtime.errors import SpikewatchError


def refuse_windows(what: str) -> None:
    """A run locks its folder and stops on signals, in ways that Windows lacks."""
    if sys.platform == "win32":
        raise SpikewatchError(f"{what} needs Linux or macOS; on Windows, run it in WSL or Docker")
