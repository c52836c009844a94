"""What Spikewatch needs of the Python and the operating system that it runs on."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed_packages() -> None:
    """A user's own `stream.py` beside a script would be imported in place of our package."""
    home = Path(__file__).resolve().parents[1]
    for name in ("stream", "producers", "consumers"):
        found = getattr(sys.modules.get(name) or find_spec(name), "__dict__", {})
        origin = found.get("__file__") or found.get("origin")
        if origin and Path(origin).resolve().parents[1] != home:
            raise ImportError(
                f"{origin} hides Spikewatch's own package `{name}`; give it another name",
                name=name,
                path=origin,
            )


def refuse_windows(what: str) -> None:
    """A run locks its folder and stops on signals, in ways that Windows lacks."""
    if sys.platform == "win32":
        from stream.runtime.errors import SpikewatchError

        raise SpikewatchError(f"{what} needs Linux or macOS; on Windows, run it in WSL or Docker")
