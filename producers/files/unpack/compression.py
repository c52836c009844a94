"""The bytes of a file, whether it is plain, gzipped or in a zip.

No file stays open between two reads, so thousands can be read side by side.
"""

import hashlib
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from isal import isal_zlib

from stream.runtime.errors import DataError

CHUNK_BYTES = 1 << 20
FREE_BYTES = 4 << 20
"""What a file may inflate to on top of its share, since a small file can compress very well."""

_FIRST_BYTES = 1 << 17
_GZIP, _DEFLATE = 31, -15
_AGAIN = "fetch or export it again"


@dataclass(frozen=True, slots=True)
class File:
    """A file on disk, one member of a zip, or one sheet of a workbook."""

    path: Path
    member: zipfile.ZipInfo | None = None
    sheet: str | None = None

    def __str__(self) -> str:
        if self.sheet is not None:
            return f"{self.path}, sheet {self.sheet!r}"
        if self.member is None or self.member.filename == f"{self.path.stem}.csv":
            return str(self.path)
        return f"{self.path}/{self.member.filename}"


def verify(path: Path) -> None:
    """Hold a file to the SHA-256 in the `.CHECKSUM` beside it, if there is one."""
    try:
        with path.with_name(f"{path.name}.CHECKSUM").open("rb") as file:
            stated = re.search(rb"[0-9a-f]{64}", file.read(4096).replace(b"\0", b"").lower())
    except FileNotFoundError:
        return
    if not stated:
        raise DataError(f"{path}.CHECKSUM holds no SHA-256; {_AGAIN}, or delete it")
    digest = hashlib.sha256()
    with path.open("rb", buffering=0) as raw:
        while piece := raw.read(CHUNK_BYTES):
            digest.update(piece)
    if digest.hexdigest() != stated[0].decode():
        raise DataError(
            f"{path} does not match its checksum; delete both and download it again, "
            "or delete the .CHECKSUM if you trust the file"
        )


def zip_members(path: Path) -> list[zipfile.ZipInfo]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [member for member in archive.infolist() if not member.filename.endswith("/")]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
        raise DataError(f"{path} is not a whole zip file; {_AGAIN}") from None


def unpack(file: File, max_inflation: int) -> Iterator[bytes]:
    """A file's content in chunks. The first is small, so that work can start early."""
    if file.member is not None:
        return _Unzipped(file, file.member, max_inflation)
    stretch = _Stretch(file.path, 0, file.path.stat().st_size)
    if stretch.peek(0, 2) != b"\x1f\x8b":
        return iter(lambda: stretch.read(CHUNK_BYTES if stretch.done else _FIRST_BYTES), b"")
    return _Inflated(file, stretch, _GZIP, max_inflation)


def limit_inflation(file: File, packed: int, inflated: int, max_inflation: int) -> None:
    if inflated > FREE_BYTES + packed * max_inflation:
        raise DataError(
            f"{file} inflates to over {max_inflation:,} times its size, which bars seldom do; "
            "raise --max-inflation if you trust it"
        )


@dataclass(slots=True)
class _Stretch:
    path: Path
    start: int
    size: int
    done: int = 0

    def peek(self, offset: int, size: int) -> bytes:
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.start + offset)
            return file.read(size)

    def read(self, size: int) -> bytes:
        piece = self.peek(self.done, min(size, self.size - self.done)) if self.left else b""
        self.done += len(piece)
        return piece

    @property
    def left(self) -> int:
        return self.size - self.done


# These are classes because a paused generator would keep its last chunk alive.
class _Inflated(Iterator[bytes]):
    def __init__(self, file: File, packed: _Stretch, wrapper: int, max_inflation: int) -> None:
        self._file, self._packed, self._wrapper = file, packed, wrapper
        self._max_inflation = max_inflation
        self._inflater = isal_zlib.decompressobj(wrapper)
        self._size = 0

    def __next__(self) -> bytes:
        while True:
            if self._inflater.eof:
                # A gzip file may be several joined end to end, and may be padded with zeros.
                piece = (self._inflater.unused_data + self._packed.read(4096)).lstrip(b"\0")
                if not piece or self._wrapper != _GZIP:
                    raise StopIteration
                self._inflater = isal_zlib.decompressobj(_GZIP)
            else:
                size = min(self._size + 2 * _FIRST_BYTES, CHUNK_BYTES) // 3
                piece = self._inflater.unconsumed_tail or self._packed.read(size)
            try:
                chunk = self._inflater.decompress(piece, 2 * CHUNK_BYTES)
            except isal_zlib.error:  # type: ignore[misc]
                raise DataError(f"{self._file} is damaged; {_AGAIN}") from None
            self._size += len(chunk)
            limit_inflation(self._file, self._packed.done, self._size, self._max_inflation)
            if chunk:
                return chunk
            if not piece and not self._inflater.eof:
                raise DataError(f"{self._file} is cut off; {_AGAIN}")


class _Unzipped(Iterator[bytes]):
    """`zipfile` would do, were it not twice as slow and bound to keep the file open."""

    def __init__(self, file: File, member: zipfile.ZipInfo, max_inflation: int) -> None:
        self._file, self._member = file, member
        self._size = self._crc = 0
        methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if member.flag_bits & 1 or member.compress_type not in methods:
            raise DataError(f"{file} is encrypted or compressed in a rare way; unzip it first")
        limit_inflation(file, member.compress_size, member.file_size, max_inflation)
        whole = _Stretch(file.path, 0, file.path.stat().st_size)
        inside = 0 <= member.header_offset <= whole.size - 30
        if not inside or (header := whole.peek(member.header_offset, 30))[:4] != b"PK\x03\x04":
            raise DataError(f"{file} is damaged; {_AGAIN}")
        start = member.header_offset + 30 + sum(struct.unpack("<HH", header[26:]))
        packed = _Stretch(file.path, start, member.compress_size)
        self._chunks: Iterator[bytes] = (
            _Inflated(file, packed, _DEFLATE, max_inflation)
            if member.compress_type == zipfile.ZIP_DEFLATED
            else iter(lambda: packed.read(CHUNK_BYTES), b"")
        )

    def __next__(self) -> bytes:
        chunk = next(self._chunks, b"")
        self._size += len(chunk)
        self._crc = isal_zlib.crc32(chunk, self._crc)
        stated = (self._member.file_size, self._member.CRC)
        if (not chunk or self._size >= stated[0]) and (self._size, self._crc) != stated:
            raise DataError(f"{self._file} is damaged; {_AGAIN}")
        if not chunk:
            raise StopIteration
        return chunk
