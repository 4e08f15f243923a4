"""Finished work of a long run, kept so that the same run can resume after an interruption.

Each run appends to a file of its own, in a folder that only its user can write to: records are
pickles, and unpickling runs code. A record carries its length and checksum, so reading stops
at the first one that a kill or a full disk cut short.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import struct
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

MAX_BYTES = 4_000_000_000
KEEP_DAYS = 30

_HEADER = struct.Struct("<IQ32s")
_SUFFIX = ".checkpoint"


def find_folder() -> Path | None:
    """Return the user's folder of checkpoints, which may not exist yet."""
    if chosen := os.environ.get("MCED_CACHE_DIR"):
        return Path(chosen) / "checkpoints"
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return (Path(cache) if cache else Path.home() / ".cache") / "mced" / "checkpoints"
    except RuntimeError:
        return None


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


class Checkpoints:
    """The records of one run. `identify` returns a digest of all that its results depend on.

    A run that cannot keep checkpoints carries on without them.
    """

    def __init__(self, identify: Callable[[], str]) -> None:
        self._identify = identify
        self._folder = find_folder()
        self._open_files = ExitStack()
        self._paths: list[Path] = []
        self._output: BinaryIO | None = None
        self._records: dict[str, tuple[BinaryIO, int, int]] = {}
        self.saved = 0
        with suppress(OSError):
            self._read_folder()

    def __len__(self) -> int:
        """Return the number of records that earlier runs left."""
        return len(self._records)

    def __contains__(self, key: str) -> bool:
        return key in self._records

    def load(self, key: str) -> Any:
        """Return what an earlier run saved under `key`."""
        file, offset, size = self._records[key]
        file.seek(offset)
        return pickle.loads(file.read(size))

    def save(self, key: str, value: object) -> None:
        """Append a record."""
        if self._folder is None:
            return
        try:
            name, payload = key.encode(), pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
            if self._output is None:
                self._output = self._create(self._folder)
            if self._output.tell() + len(payload) > MAX_BYTES:
                raise OSError("The checkpoint is full.")
            body = name + payload
            header = _HEADER.pack(len(name), len(payload), hashlib.sha256(body).digest())
            self._output.write(header + body)
            self._output.flush()
            self.saved += 1
        except (OSError, pickle.PicklingError, TypeError, AttributeError):
            self._folder = None

    def close(self, finished: bool) -> None:
        """Close the files, and remove them if the run has no more use for them."""
        with suppress(OSError):
            self._open_files.close()
        if finished:
            for path in self._paths:
                with suppress(OSError):
                    path.unlink()

    @cached_property
    def _identity(self) -> str:
        return self._identify()

    def _create(self, folder: Path) -> BinaryIO:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()):
            raise PermissionError(folder)
        path = folder / f"{self._identity}-{uuid.uuid4().hex}{_SUFFIX}"
        path.touch(mode=0o600, exist_ok=False)
        self._paths.append(path)
        return self._open_files.enter_context(path.open("ab"))

    def _read_folder(self) -> None:
        if self._folder is None or not _is_private(self._folder.stat()):
            return
        for path in sorted(self._folder.glob(f"{'[0-9a-f]' * 64}-*{_SUFFIX}")):
            if path.name.startswith(self._identity):
                self._paths.append(path)
                self._read_file(self._open_files.enter_context(path.open("rb")))
            elif time.time() - path.stat().st_mtime > KEEP_DAYS * 86_400:
                path.unlink()

    def _read_file(self, file: BinaryIO) -> None:
        status = os.fstat(file.fileno())
        while _is_private(status) and len(header := file.read(_HEADER.size)) == _HEADER.size:
            name_size, size, checksum = _HEADER.unpack(header)
            start = file.tell()
            if start + name_size + size > status.st_size:
                return
            body = file.read(name_size + size)
            if hashlib.sha256(body).digest() != checksum:
                return
            key = body[:name_size].decode(errors="replace")
            self._records[key] = (file, start + name_size, size)
