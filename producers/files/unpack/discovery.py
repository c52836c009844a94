"""Finding the files that may hold bars, by their names alone."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

from producers.files.unpack.compression import File, verify, zip_members
from producers.files.unpack.filenames import Label, holds_trades, read_label, split_name
from stream.runtime.errors import DataError, SettingsError

STRAY = "stray files passed over"
_PROSE = ("readme", "license", "licence", "changelog")


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """An Arrow table in memory, with each column's heading at each level."""

    name: str
    table: Any
    levels: Sequence[Sequence[str]]

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, slots=True)
class Entry:
    """A file to read. One that the user `named` has to hold bars; one in a folder need not."""

    number: int
    file: File
    label: Label
    suffix: str
    named: bool
    frame: Frame | None = None


@dataclass(slots=True)
class Listing:
    """The files to read, in order of path, and those passed over, by the reason."""

    entries: list[Entry] = field(default_factory=list)
    passed_over: dict[str, list[str]] = field(default_factory=dict)

    def pass_over(self, file: object, reason: str) -> None:
        self.passed_over.setdefault(reason, []).append(str(file))


def list_files(paths: Sequence[Path | Frame]) -> Listing:
    """Walk files and folder trees. A zip counts as a folder, unless it is one of Binance's."""
    found = Listing()
    seen: set[Path] = set()
    for root in paths:
        if isinstance(root, Frame):
            file, label = File(Path(root.name)), Label("FRAME")
            found.entries.append(Entry(len(found.entries), file, label, "arrow", True, root))
            continue
        if not root.exists():
            raise SettingsError(f"there is no file or folder {root}")
        if not (root.is_dir() or root.is_file()):
            raise SettingsError(f"{root} is a pipe or a device; save the bars to a file first")
        for path, whole in _walk(root, seen, found):
            _consider(File(path), whole, path == root, found)
    return found


def _walk(path: Path, seen: set[Path], found: Listing) -> Iterator[tuple[Path, Path]]:
    """Each file once, as the user would spell it and in full. Links are followed."""
    whole = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    yield from _visit(path, whole, path.is_dir(), seen, found)


def _visit(
    path: Path, whole: Path, is_folder: bool, seen: set[Path], found: Listing
) -> Iterator[tuple[Path, Path]]:
    if whole in seen:
        return
    seen.add(whole)
    if not is_folder:
        yield path, whole
        return
    with os.scandir(path) as listing:
        children = sorted(listing, key=lambda child: child.name)
    for child in children:
        if child.name.endswith(".CHECKSUM"):
            continue
        if _is_hidden(child.name) or not (child.is_dir() or child.is_file() or child.is_symlink()):
            found.pass_over(child.path, STRAY)
        elif child.is_symlink():
            yield from _walk(path / child.name, seen, found)
        else:
            yield from _visit(path / child.name, whole / child.name, child.is_dir(), seen, found)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"


def _consider(file: File, whole: PurePath, named: bool, found: Listing) -> None:
    stem, suffix, packing = split_name(whole.name)
    known = suffix or packing
    if not holds_trades(whole):
        if named:
            raise DataError(f"{file} holds mark prices, rates or single trades; give files of bars")
        found.pass_over(file, "files of mark prices, rates or single trades passed over")
    elif not named and (not known or stem.lower() in _PROSE or (packing == "gz" and not suffix)):
        found.pass_over(file, STRAY)
    elif file.member is not None and packing:
        raise DataError(f"{file} is packed inside a zip; unzip {file.path} first")
    elif (label := read_label(whole)).period is None and packing == "zip":
        _consider_zip(file.path, whole, named, found)
    else:
        found.entries.append(Entry(len(found.entries), file, label, suffix or packing, named))


def _consider_zip(path: Path, whole: PurePath, named: bool, found: Listing) -> None:
    verify(path)
    members = sorted(zip_members(path), key=lambda member: member.filename)
    for member in members:
        parts = [part for part in member.filename.split("/") if part not in ("", ".", "..")]
        if not parts or any(map(_is_hidden, parts)) or parts[-1].endswith(".CHECKSUM"):
            found.pass_over(File(path, member), STRAY)
        else:
            inside = whole.with_name(split_name(whole.name)[0] or "zip").joinpath(*parts)
            _consider(File(path, member), inside, named and len(members) == 1, found)
