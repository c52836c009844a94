"""Arrays with a row for each venue, kept while venues come and go."""

import numpy as np

from stream.arrays import Floats
from stream.runtime.limits import MAX_VENUES


class Roster:
    """A newcomer's rows are zeros. Past the limit, the venue silent for longest is forgotten."""

    _names: list[str]
    _arrays: dict[str, Floats]

    def __init__(self, width: int, *fields: str) -> None:
        self._names = []
        self._arrays = {field: np.zeros((0, width)) for field in fields}

    def get(self, names: list[str]) -> dict[str, Floats]:
        if names == self._names:
            return self._arrays
        place = {name: row for row, name in enumerate(self._names)}
        rows = [place.get(name, len(place)) for name in names]
        return {
            field: np.concatenate([array, np.zeros((1, array.shape[1]))])[rows]
            for field, array in self._arrays.items()
        }

    def put(self, names: list[str], **arrays: Floats) -> None:
        if names != self._names:
            present = set(names)
            silent = [row for row, name in enumerate(self._names) if name not in present]
            self._names = [*(self._names[row] for row in silent), *names][-MAX_VENUES:]
            arrays = {
                field: np.concatenate([self._arrays[field][silent], array])[-MAX_VENUES:]
                for field, array in arrays.items()
            }
        self._arrays = arrays
