"""From bytes in any usual encoding to whole lines of UTF-8 that end in a line feed."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain

from producers.files.unpack.compression import File
from stream.runtime.errors import DataError

MAX_LINE_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)}
_CODE_PAGES = (
    *("Windows-1252", "GB18030", "CP932", "CP949", "Big5", "Windows-1251", "Windows-1250"),
    *("Windows-1254", "Windows-1253", "Windows-1255", "Windows-1256", "CP874", "KOI8-R"),
)
_JSON_START = re.compile(rb"(?:\s|```\w*|//[^\n\r]*[\n\r])*+\[\s*(?=[\[\]])")
_OTHER_TEXT = re.compile(rb'\s*(?:\{|\[\s*[{"]|<[!?]|<html|<error)', re.I)
_JSON_BETWEEN = re.compile(rb"\]\s*,\s*\[")
_JSON_END = re.compile(rb"(?:\[([^\[\]]*)\]\s*,?\s*)?\]\s*(?:```\s*)?")


class NotBarsError(DataError):
    """A file is not a table of bars at all. In a folder, it is taken for a stray."""


class EmptyFileError(DataError):
    """A file has no rows. Exporters write such files for pairs that did not trade."""


def read_lines(file: File, chunks: Iterator[bytes]) -> tuple[bool, Iterator[bytes]]:
    """Whether the file is JSON, and its lines in chunks. Each JSON row becomes a CSV line."""
    chunks = _as_utf8(chunks)
    first = next(chunks, b"")
    if found := _JSON_START.match(first):
        return True, _JsonRows(file, chain(iter([first[found.end() :]]), chunks))
    if _OTHER_TEXT.match(first):
        raise NotBarsError(
            f"{file} is not CSV, nor JSON of the form [[time, open, high, low, close, volume], "
            "...]; save it as one of these"
        )
    return False, _Lines(file, chain(iter([first]), chunks))


def decode(lines: bytes) -> tuple[str, bool]:
    """The text, and whether some bytes were not UTF-8 and were taken for Windows-1252."""
    try:
        return lines.decode(), False
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so at worst a name is misspelt.
        return lines.decode(errors="surrogateescape").translate(_WINDOWS), True


def find_code_page(head: bytes, is_heading: Callable[[str], bool]) -> str | None:
    """For text that is not UTF-8: the legacy encoding in which most of its headings are known.

    Files are too short in words for statistics to tell encodings apart, but 收盘 is proof.
    """
    lines = b"\n".join(head.split(b"\n", 20)[:20])
    if not decode(lines)[1]:
        return None

    def known(page: str) -> int:
        cells = map(str.strip, re.split(r'[,;|\t\n"]', lines.decode(page, "replace")))
        # A wrong page may leave nothing of a heading but its ASCII letters.
        words = (cell for cell in cells if "\ufffd" not in cell)
        return sum(any(map(str.isalpha, _beyond_ascii(w))) and is_heading(w) for w in words)

    best = max(_CODE_PAGES, key=known)
    return best if known(best) else None


def _beyond_ascii(text: str) -> str:
    return re.sub(r"[\0-\x7f]", "", text)


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(chunks, b"")
    encoding = next((name for mark, name in _MARKS if first.startswith(mark)), None)
    if encoding is None and first[:2].count(0) == 1:
        encoding = "utf-16-le" if first[0] else "utf-16-be"
    if encoding is None:
        return chain(iter([first.removeprefix(codecs.BOM_UTF8)]), chunks)
    return (
        text.encode() for text in codecs.iterdecode(chain([first], chunks), encoding, "replace")
    )


class _Lines(Iterator[bytes]):
    def __init__(self, file: File, chunks: Iterator[bytes]) -> None:
        self._file, self._chunks = file, chunks
        self._rest = b""

    def __next__(self) -> bytes:
        for chunk in self._chunks:
            # A carriage return at the very end may be half of a Windows line end.
            cut = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
            if cut:
                return self._finish(memoryview(chunk)[:cut], chunk[cut:])
            self._rest += chunk
            if len(self._rest) > MAX_LINE_BYTES:
                raise DataError(f"{self._file} has a line of over 1 MiB; it is not a table of bars")
        if not self._rest:
            raise StopIteration
        return self._finish(b"\n", b"")

    def _finish(self, end: bytes | memoryview, rest: bytes) -> bytes:
        lines, self._rest = b"".join((self._rest, end)), rest
        return lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines


class _JsonRows(Iterator[bytes]):
    """An array of arrays is CSV with other line ends. Read so, it streams, and twice as fast."""

    def __init__(self, file: File, chunks: Iterator[bytes]) -> None:
        self._file, self._chunks = file, chunks
        self._rest: bytes | None = b""

    def __next__(self) -> bytes:
        if self._rest is None:
            raise StopIteration
        for chunk in self._chunks:
            text = self._rest + chunk
            cut = max(0, text.rfind(b"["))
            self._rest = text[cut:]
            if len(self._rest) > MAX_LINE_BYTES:
                raise self._malformed()
            if cut:
                rows = _flat(text[1 : cut + 1]).replace(b"],[", b"\n")
                rows = _JSON_BETWEEN.sub(b"\n", rows) if b"[" in rows else rows
                if b"[" in rows or b"]" in rows:
                    raise self._malformed()
                return rows
        end, self._rest = _JSON_END.fullmatch(self._rest), None
        if not end:
            raise self._malformed()
        return _flat(end[1] or b"") + b"\n"

    def _malformed(self) -> DataError:
        return DataError(
            f"{self._file} is cut off, or is not a JSON array of rows; export it again"
        )


def _flat(text: bytes) -> bytes:
    return text.translate(None, b"\r\n\t")
