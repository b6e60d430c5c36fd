"""Keep the finished fits of a study on disk, so that it can go on after a crash. The format is in docs/store.md.

Each writer appends to a file of its own, and each line carries a checksum. So writers need no
lock, and a line that a crash cut short is simply not there.
"""

import base64
import json
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import IO, TYPE_CHECKING, NamedTuple, TypedDict, cast
from zlib import crc32

import numpy as np

from mwdask._errors import InputError, listing
from mwdask._paths import local_path
from mwdask._version import __version__
from mwdask.runner._batches import Item, Result, Shared
from mwdask.runner._run import stream

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

ROUGH = "rough "  # in the key of a fit in whose place that without this word will do, but not the reverse

FORMAT = "mwdask study"
FORMAT_VERSION = 1

_ZARR_FORMAT = 3
_WRITER_NAME_LENGTH = 12  # random hexadecimal digits
_SNAPSHOT_SECONDS = 1.0  # between snapshots, at least
_SNAPSHOT_SPACING = 30  # and at least this many times what the last one took, so that they cost a few percent


class Fingerprint(NamedTuple):
    """What tells one study from another."""

    # The digests that stand for each part, of which a new store gets the first. A store refuses any other study.
    parts: Mapping[str, Sequence[str]] = MappingProxyType({})
    code: str = ""  # of the user's own code. It is part of every key, so the fits of other code are simply not found


def run_kept(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    keys: Sequence[str],
    *,
    seconds: float,
    client: "Client | None" = None,
    title: str = "fitting",
    reads: bool = False,
) -> list[Result]:
    """Like `run`, but an item whose key is in the current journal is not run again.

    A result from the journal has plain tuples in place of lists and named tuples.
    """
    groups = [{key: item} for key, item in zip(keys, items, strict=True)]
    each = partial(_for_each, function)
    results = run_kept_together(each, shared, groups, seconds=seconds, client=client, title=title, reads=reads)
    return [results[key] for key in keys]


def _recalled(journal: "Journal", key: str) -> object:
    result = journal.take(key)
    return journal.take(key.replace(ROUGH, "")) if result is None and ROUGH in key else result


def _for_each(function: Callable[[Shared, Item], Result], shared: Shared, items: list[Item]) -> list[Result]:
    return [function(shared, item) for item in items]


def run_kept_together(
    function: Callable[[Shared, list[Item]], list[Result]],
    shared: Shared,
    groups: Sequence[Mapping[str, Item]],
    *,
    seconds: float,
    client: "Client | None" = None,
    title: str = "fitting",
    reads: bool = False,
) -> dict[str, Result]:
    """Like `run_kept`, for groups of items that share work. `function` gets those of one group that are missing.

    The items and the results are by their keys. A result must not depend on which others are computed with it.
    """
    journal = current_journal()
    results = {key: None if journal is None else _recalled(journal, key) for group in groups for key in group}
    missing = [{key: item for key, item in group.items() if results[key] is None} for group in groups]
    to_do = [group for group in missing if group]

    def receive(number: int, of_group: list[Result]) -> None:
        for key, result in zip(to_do[number], of_group, strict=True):
            results[key] = result
            if journal is not None:
                journal.record(key, result)

    items = [list(group.values()) for group in to_do]
    with resuming(None):
        stream(function, shared, items, receive, seconds=seconds, client=client, title=title, reads=reads)
    return cast("dict[str, Result]", results)


@contextmanager
def resuming(store: object, fingerprint: Callable[[], Fingerprint] = Fingerprint) -> Iterator[None]:
    """Let the study in this block keep its fits in `store`. With None it keeps none, even within another study."""
    if store is None:
        journal = None
    elif isinstance(store, str | os.PathLike):
        journal = Journal(local_path(store, "the store of a study"), fingerprint())
    else:
        raise InputError(f"store must be the path of a folder, not {store!r:.60}")
    token = _current.set(journal)
    try:
        yield
    finally:
        _current.reset(token)
        if journal is not None:
            journal.close()


def current_journal() -> "Journal | None":
    """That of the innermost `resuming` block."""
    return _current.get()


class Journal:
    """The results of one study by key: nested sequences of arrays, numbers and strings, which come back as tuples."""

    def __init__(self, folder: Path, fingerprint: Fingerprint) -> None:
        self._folder = folder
        self._key_ending = f" code {fingerprint.code}" if fingerprint.code else ""
        self._writer = uuid.uuid4().hex[:_WRITER_NAME_LENGTH]
        if not (folder / "zarr.json").exists():
            self._create(fingerprint)
        _check_same_study(folder, fingerprint)
        self._known = dict(records(folder))
        self._file: IO[bytes] | None = None
        self._next_snapshot = 0.0

    def take(self, key: str) -> object:
        """A stored result, or None."""
        return _decode(self._known.get(key + self._key_ending))

    def record(self, key: str, result: object) -> None:
        """Append a result to this writer's file, unless the store had it already."""
        key += self._key_ending
        if key in self._known:
            return
        if self._file is None:
            self._file = (self._folder / f"fits-{self._writer}.jsonl").open("ab", buffering=0)
        body = json.dumps([key, _encode(result)], separators=(",", ":")).encode()
        self._file.write(b"%08x %s\n" % (crc32(body), body))

    def snapshot(self, results: Callable[[], "xr.Dataset"], force: bool = False) -> None:
        """Publish a Dataset of the results so far, unless the last one is too recent."""
        begun = time.monotonic()
        if not force and begun < self._next_snapshot:
            return
        draft = self._folder / f".results-{self._writer}"
        draft.write_text(json.dumps(results().to_dict(), default=str), encoding="utf-8")
        with suppress(PermissionError):  # on Windows, while someone reads it
            draft.replace(self._folder / "results.json")
        ended = time.monotonic()
        self._next_snapshot = ended + max(_SNAPSHOT_SECONDS, _SNAPSHOT_SPACING * (ended - begun))

    def close(self) -> None:
        """Make sure that what was recorded is on the disk."""
        if self._file is not None:
            os.fsync(self._file.fileno())
            self._file.close()

    def _create(self, fingerprint: Fingerprint) -> None:
        """Write the store under another name and rename it, so that no one sees it half made."""
        parts = {part: digests[0] for part, digests in fingerprint.parts.items()}
        header = StudyHeader(format=FORMAT, format_version=FORMAT_VERSION, written_by=__version__, fingerprint=parts)
        group = {"zarr_format": _ZARR_FORMAT, "node_type": "group", "attributes": header}
        folder = self._folder.resolve()
        draft = folder.with_name(f".{folder.name}.{self._writer}.new")
        draft.mkdir(parents=True)
        (draft / "zarr.json").write_text(json.dumps(group))
        with suppress(OSError):
            folder.rmdir()  # if it is empty
        try:
            draft.rename(folder)
        except OSError:  # another writer was quicker, or the path holds something else
            shutil.rmtree(draft)


_current: ContextVar[Journal | None] = ContextVar("mwdask_journal", default=None)


# The files of a store


class StudyHeader(TypedDict):
    """The attributes in a study's ``zarr.json``."""

    format: str
    format_version: int
    written_by: str
    fingerprint: Mapping[str, str]  # a digest of each part that must be the same for the study to go on


def study_header(folder: Path) -> StudyHeader | None:
    """What a study's store says of itself, or None if it is not one."""
    try:
        header = json.loads((folder / "zarr.json").read_text(encoding="utf-8"))["attributes"]
        if header["format"] != FORMAT:
            return None
        is_newer = header["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    if is_newer:
        raise InputError(f"{folder} has the newer study format {header['format_version']}: upgrade mwdask")
    return header


def records(folder: Path) -> Iterator[tuple[str, object]]:
    """The key and the still encoded result of every whole line."""
    for file in sorted(folder.glob("fits-*.jsonl")):
        with file.open("rb") as lines:
            for line in lines:
                checksum, _, body = line.rstrip(b"\r\n").partition(b" ")
                if checksum == b"%08x" % crc32(body) and body:
                    yield json.loads(body)


def _check_same_study(folder: Path, fingerprint: Fingerprint) -> None:
    header = study_header(folder)
    if header is None:
        raise InputError(f"{folder} exists and is not the store of a study: choose another path for store")
    different = [part for part, digests in fingerprint.parts.items() if header["fingerprint"].get(part) not in digests]
    if different:
        raise InputError(
            f"{folder} belongs to a different study, which differs in its {listing(different)}: "
            "choose another path for store, or remove it to start again"
        )


def _encode(value: object) -> object:
    """A result in the types that JSON has. An array keeps every bit, in base64."""
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float64": base64.b64encode(value.astype("<f8").tobytes()).decode()}
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value


def _decode(value: object) -> object:
    """The inverse of `_encode`."""
    if isinstance(value, dict):
        return np.frombuffer(base64.b64decode(value["float64"]), "<f8").reshape(value["shape"]).copy()
    if isinstance(value, list):
        return tuple(_decode(item) for item in value)
    return value
