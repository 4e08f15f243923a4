"""Replaces one run's files with another's, in a folder that may also hold the user's own.

New files are written in full to a hidden folder first. Then every old file leaves, result.json
first, before any new one arrives, result.json last. So whenever a run is killed, the files on
view are whole and from one run, and they are complete if result.json is among them. A manifest of
checksums says which files are ours to replace.
"""

from __future__ import annotations

import errno
import hashlib
import json
import os
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from mced_cli.errors import InputError, MCEDError

_HIDDEN = ".mced"
_MANIFEST = "files.json"

Manifest = dict[str, list[str]]
"""For each file that we wrote, the SHA-256 that it may have."""


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Return a path with the home folder for a leading ~, which a shell leaves in --out=~/x."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises if there is no such user)


def check_folder(folder: Path, names: Iterable[str], inputs: Collection[str]) -> None:
    """Refuse, before any work is done, a folder into which `names` could not be written."""
    try:
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder. Choose another --out.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"There is no permission to write in {nearest}. Choose another --out.")
        present = [name for name in names if os.path.lexists(folder / name)]
        if (folder / _HIDDEN).is_dir():
            with _lock(folder / _HIDDEN):
                _check_conflicts(folder, present, _find_ours(folder), inputs)
        else:
            _check_conflicts(folder, present, {}, inputs)
    except OSError as error:
        raise InputError(f"Results cannot go in {folder}: {error.strerror}.") from None


def replace_files(
    folder: Path, files: Mapping[str, Iterable[bytes]], inputs: Collection[str]
) -> None:
    """Put `files` in place of our earlier ones. The last of them marks a complete set.

    An earlier file that is one of this run's `inputs` stays.
    """
    for name in files:
        if Path(name).name != name or name.startswith("."):
            raise InputError(f"{name!r} cannot be the name of a result file.")
    hidden = folder / _HIDDEN
    try:
        hidden.mkdir(parents=True, exist_ok=True)
        with _lock(hidden), _scratch(hidden / "new") as new, _scratch(hidden / "old") as old:
            written = {name: [_write_file(new / name, blocks)] for name, blocks in files.items()}
            ours = _find_ours(folder)
            _check_conflicts(folder, files, ours, inputs)
            kept = {n: ours[n] for n in ours if n not in files and _is_input(folder / n, inputs)}
            last = list(files)[-1]
            leaving = sorted((n for n in ours if n not in kept), key=lambda name: name != last)
            either = {n: ours.get(n, []) + written.get(n, []) for n in ours | written}
            _write_manifest(hidden, either)
            with _defer_signals():
                _move_all(
                    [(folder / name, old / name) for name in leaving]
                    + [(new / name, folder / name) for name in files]
                )
                with suppress(OSError):
                    _write_manifest(hidden, kept | written)
    except OSError as error:
        raise MCEDError(
            f"The results could not be written to {folder}: {error.strerror or error}. "
            "Any earlier results there are unchanged."
        ) from None


def _check_conflicts(
    folder: Path, names: Iterable[str], ours: Manifest, inputs: Collection[str]
) -> None:
    for name in names:
        path = folder / name
        if _is_input(path, inputs):
            raise InputError(
                f"{path} is an input of this run, and the results would overwrite it. "
                "Choose another --out."
            )
        if os.path.lexists(path) and name not in ours:
            raise InputError(
                f"{path} would be overwritten, but mced did not write it, or it has been edited "
                "since. Move it, or choose another --out."
            )


def _is_input(path: Path, inputs: Collection[str]) -> bool:
    return path.exists() and any(Path(name).exists() and path.samefile(name) for name in inputs)


def _find_ours(folder: Path) -> Manifest:
    """Return the files that are still just as we wrote them."""
    try:
        manifest = json.loads((folder / _HIDDEN / _MANIFEST).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    ours = {}
    for name, digests in manifest.items() if isinstance(manifest, dict) else ():
        path = folder / name
        if path.name == name and isinstance(digests, list) and not path.is_symlink():
            with suppress(FileNotFoundError, IsADirectoryError), path.open("rb") as file:
                if (digest := hashlib.file_digest(file, "sha256").hexdigest()) in digests:
                    ours[name] = [digest]
    return ours


def _write_manifest(hidden: Path, manifest: Manifest) -> None:
    draft = hidden / "new" / f".{_MANIFEST}"
    _write_file(draft, [json.dumps(manifest, indent=1).encode()])
    draft.replace(hidden / _MANIFEST)


def _write_file(path: Path, blocks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for block in blocks:
            file.write(block)
            digest.update(block)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those made: Windows cannot move a file that Excel has open."""
    for count, (source, target) in enumerate(moves):
        try:
            source.rename(target)
        except OSError:
            for original, moved in reversed(moves[:count]):
                moved.rename(original)
            raise


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """Yield an empty folder, clearing what a killed run left in it."""
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir()
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


@contextmanager
def _lock(hidden: Path) -> Iterator[None]:
    """Wait for any other run that is writing here. The system frees the lock of a killed one."""
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(hidden / "lock"))
        except OSError as error:
            # Some network file systems have no locks, which is no reason to lose a result.
            if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
                raise
        yield


@contextmanager
def _defer_signals() -> Iterator[None]:
    """Let a Ctrl-C or a request to end take effect only after the block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: caught.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
