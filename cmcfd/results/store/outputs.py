"""The files that cmcfd may replace: those that it wrote, and that are unchanged since.

A record beside them lists the size and checksum of each version written. A line goes in before its
file takes its place, so a kill between the two cannot disown a file. A record that is lost or
damaged errs on the safe side, since a file that it does not list is never destroyed.
"""

import itertools
import json
import os
import re
import warnings
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Literal

from cmcfd.errors import InputError
from cmcfd.results.store.replacing import draft_of, flush, replacing

EARLIER = "earlier"  # the folder for files that are in the way and may be the user's
UNKNOWN = "?"  # the fingerprint of a file that cmcfd wrote without keeping a record

Standing = Literal["free", "own", "edited", "unknown", "foreign"]


def fingerprint(chunks: Iterable[bytes]) -> str:
    size = checksum = 0
    for chunk in chunks:
        size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
    return f"{size}:{checksum:08x}"


def fingerprint_of(path: Path) -> str:
    with open(path, "rb") as file:
        return fingerprint(iter(partial(file.read, 1 << 20), b""))


class Outputs:
    """Files are named by their paths from ``folder``. Nothing is written until one is."""

    def __init__(self, folder: Path, record: str) -> None:
        self.folder, self.record = folder, folder / record
        self._versions: dict[str, set[str]] = {}
        self._unsaved: list[tuple[str, str]] = []
        self._told = False
        with suppress(FileNotFoundError, NotADirectoryError):
            for line in self.record.read_bytes().splitlines():
                with suppress(ValueError, TypeError, RecursionError):
                    name, version = json.loads(line)
                    self._versions.setdefault(name, set()).add(version)

    def adopt(self, fingerprints: Mapping[str, str]) -> None:
        """List files that were written without a record."""
        self._versions |= {name: {version} for name, version in fingerprints.items()}
        self._unsaved += fingerprints.items()

    def vouch(self, name: str) -> None:
        """List a file as it stands. The caller has checked that it holds nothing of the user's."""
        self._list(name, fingerprint_of(self.folder / name))
        self._drop_spare(name)

    def is_listed(self, name: str) -> bool:
        return name in self._versions

    def holds_any(self, names: Iterable[str]) -> bool:
        return any(self.is_listed(name) and (self.folder / name).exists() for name in names)

    def refuse_foreign(self, names: Iterable[str]) -> None:
        """Refuse, before any work, a file not ours: moving it could break a case that reads it."""
        for name in names:
            if not self.is_listed(name) and self._standing(name) == "foreign":
                raise InputError(
                    f"{self.folder / name} is in the way. cmcfd did not write it, so even --force "
                    "does not replace it. Move it, or choose another folder with --out."
                )

    @contextmanager
    def writing(self, name: str, *, durable: bool = False, spare: bool = False) -> Iterator[Path]:
        """Yield a draft to write, which takes the name if the block succeeds.

        Windows cannot replace a file that a spreadsheet or a viewer has open. With ``spare``, the
        draft then becomes NAME-new, which goes again once the file can be replaced.
        """
        path = self.folder / name
        if path.is_dir():
            raise InputError(f"{path} is a folder. Move it, or write elsewhere with --out.")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = draft_of(path)
        try:
            yield draft
            try:
                self._install(draft, name, durable=durable)
            except PermissionError:
                if not spare:
                    raise
                self._install(draft, _spare(name), durable=durable)
                _warn(f"{path} is open in another program. The new one is {_spare(name)}.")
            else:
                self._drop_spare(name)
        finally:
            draft.unlink(missing_ok=True)

    def write(self, name: str, data: bytes, *, durable: bool = False, spare: bool = False) -> None:
        with self.writing(name, durable=durable, spare=spare) as draft:
            draft.write_bytes(data)

    def remove(self, name: str) -> None:
        """Free a name that belongs to results now gone, unless cmcfd never wrote that file."""
        if not self.is_listed(name):
            return
        self._drop_spare(name)
        try:
            self._rescue(name)
            (self.folder / name).unlink(missing_ok=True)
        except PermissionError:
            _warn(f"{self.folder / name} is out of date, but another program has it open.")

    def retire(self, pattern: str, *, keep: Collection[str] = ()) -> None:
        """Remove the stale files that match ``pattern``. An edited one stays where it is."""
        for name in listing(self.folder, pattern):
            if name not in keep and self.is_listed(name) and self._standing(name) != "edited":
                self.remove(name)

    def compact(self) -> None:
        """Forget the files that are gone. Only the holder of the folder's lock may do this."""
        self._versions = {
            name: versions
            for name, versions in self._versions.items()
            if os.path.lexists(self.folder / str(name))
        }
        with replacing(self.record) as draft:
            draft.write_bytes(_lines((n, v) for n, all_ in self._versions.items() for v in all_))
        self._unsaved = []

    def _standing(self, name: str) -> Standing:
        path, versions = self.folder / name, self._versions.get(name)
        if not os.path.lexists(path) or (path.is_file() and not path.stat().st_size):
            return "free"
        if versions is None or not path.is_file():
            return "foreign"
        if versions == {UNKNOWN}:
            return "unknown"
        return "own" if fingerprint_of(path) in versions else "edited"

    def _install(self, draft: Path, name: str, *, durable: bool) -> None:
        path, version = self.folder / name, fingerprint_of(draft)
        if path.is_file() and fingerprint_of(path) == version:
            self._list(name, version)
            return
        self._rescue(name)
        self._list(name, version)
        if durable:
            flush(draft, self.record)
        draft.replace(path)

    def _rescue(self, name: str) -> None:
        """Move a file out of the way if it may hold someone's work."""
        path, standing = self.folder / name, self._standing(name)
        if standing == "edited":
            copy = _unused(path.with_stem(f"{path.stem}-edited-{n}") for n in itertools.count(1))
            path.rename(copy)
            _warn(f"{path} was changed after cmcfd wrote it. Your version is now {copy.name}.")
        elif standing in ("unknown", "foreign"):
            first = self.folder / EARLIER / name
            others = (first.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
            first.parent.mkdir(parents=True, exist_ok=True)
            path.rename(_unused(itertools.chain([first], others)))
            if not self._told:
                _warn(
                    f"cmcfd has no record of what {path} held, so it has kept that file, and any "
                    f"others like it, in {self.folder / EARLIER}. Delete those you do not need."
                )
            self._told = True

    def _drop_spare(self, name: str) -> None:
        with suppress(PermissionError):
            if self.is_listed(spare := _spare(name)) and self._standing(spare) == "own":
                (self.folder / spare).unlink()

    def _list(self, name: str, version: str) -> None:
        entries = list(self._unsaved)
        if version not in self._versions.get(name, ()):
            entries.append((name, version))
        if entries:
            # Appending lets two exports share a folder.
            with open(self.record, "ab") as file:
                file.write(_lines(entries))
        self._versions.setdefault(name, set()).add(version)
        self._unsaved = []


def listing(folder: Path, pattern: str) -> list[str]:
    """The names in a folder that match ``pattern``; none if there is no such folder."""
    try:
        return sorted(name for name in os.listdir(folder) if re.fullmatch(pattern, name))
    except (FileNotFoundError, NotADirectoryError):
        return []


def _lines(entries: Iterable[tuple[str, str]]) -> bytes:
    """Each entry starts its own line, so that one cut short does not spoil the next."""
    return "".join(f"\n{json.dumps(entry)}" for entry in entries).encode()


def _spare(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return f"{stem}-new{suffix}"


def _unused(paths: Iterable[Path]) -> Path:
    return next(path for path in paths if not os.path.lexists(path))


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)
