"""Warnings, caveats and assumptions. Code tells them apart by `code` and `site`, not by text."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

NoteKind = Literal["warning", "caveat", "assumption"]

ENDS_EARLY, UNCALIBRATED = "ends_early", "uncalibrated"
"""The codes of the caveats that change how a result is shown."""


@dataclass(frozen=True)
class Note:
    """A sentence for the user, about one `site` or about the whole.

    Notes that say the same thing of other sites or numbers share a `code`, such as `poor_fit`.
    """

    kind: NoteKind
    code: str
    text: str
    site: str | None = None


def warning(code: str, text: str, site: str | None = None) -> Note:
    """Return a note of something that the user should act on."""
    return Note("warning", code, text, site)


def caveat(code: str, text: str) -> Note:
    """Return a note that the answer may not be read without, and which goes beside it."""
    return Note("caveat", code, text)


def assumption(code: str, text: str, site: str | None = None) -> Note:
    """Return a note of something that a result takes for granted."""
    return Note("assumption", code, text, site)


def list_texts(notes: Iterable[Note], kind: NoteKind) -> tuple[str, ...]:
    """Return each sentence of one kind once.

    The first of every code comes before any second, so a list that is cut short still shows
    every sort of warning, however often a sweep repeats one.
    """
    by_code: dict[str, list[str]] = {}
    ranks: dict[str, int] = {}
    for note in notes:
        if note.kind == kind and note.text not in ranks:
            ranks[note.text] = len(by_code.setdefault(note.code, []))
            by_code[note.code].append(note.text)
    return tuple(sorted(ranks, key=ranks.__getitem__))
