"""The folder that files are downloaded into. A file in it is whole, or it is not there."""

import os
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from producers.download.klines import DamagedError, open_times
from producers.download.layout import File, folder
from producers.download.mirror import verify
from stream.arrays import Floats


class Folder:
    """`read` and `put` work on whole files, so they belong in a thread."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def has(self, file: File) -> bool:
        return (self._root / file.path).is_file()

    def symbols(self, market: str) -> set[str]:
        """Those that it has files of, from any download."""
        folders = (self._root / folder(market, daily) for daily in (False, True))
        return {path.name for parent in folders for path in parent.glob("[!.]*")}

    def read(self, file: File) -> Floats | None:
        """The times of a sound file's bars, or None if it has to be fetched."""
        path = self._root / file.path
        with suppress(FileNotFoundError, DamagedError):
            archive, checksum = path.read_bytes(), _checksum_of(path)
            if not checksum.exists() or verify(archive, checksum.read_bytes()):
                return open_times(archive)
        return None

    def put(self, file: File, archive: bytes, checksum: bytes | None) -> Floats:
        """Keep a file if it can be read, and give the times of its bars."""
        times = open_times(archive)
        path = self._root / file.path
        # The zip comes last, so that a crash never leaves one without its checksum.
        if checksum is None:
            _checksum_of(path).unlink(missing_ok=True)
        else:
            write_whole(_checksum_of(path), checksum)
        write_whole(path, archive)
        return times


def write_whole(path: Path, content: bytes) -> None:
    """Write under a hidden name that `replay` passes over, then rename."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}.{uuid4().hex[:8]}.part")
    try:
        with hidden.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        hidden.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        hidden.unlink(missing_ok=True)


def _checksum_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.CHECKSUM")
