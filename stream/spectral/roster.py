"""What an aggregator remembers of each venue, in bounded memory."""

from stream.runtime.limits import MAX_VENUES


class Roster:
    """A few numbers for each venue. Past the limit, the one silent for longest is forgotten."""

    def __init__(self) -> None:
        self._entries: dict[str, list[float]] = {}

    def get(self, name: str) -> list[float] | None:
        return self._entries.get(name)

    def put(self, name: str, values: list[float]) -> None:
        self._entries.pop(name, None)
        self._entries[name] = values
        if len(self._entries) > MAX_VENUES:
            del self._entries[next(iter(self._entries))]

    def snapshot(self) -> list[list[str | float]]:
        return [[name, *values] for name, values in self._entries.items()]

    def restore(self, state: list[list[str | float]]) -> None:
        self._entries = {str(name): [float(v) for v in values] for name, *values in state}
