"""Warnings, caveats and assumptions. Code tells them apart by `code` and `site`, not by text."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from mced_cli.text import list_names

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


def join_sites(notes: Iterable[Note]) -> list[Note]:
    """Return each note once, and one warning for a cause that several sites or strata share."""
    causes: dict[object, list[Note]] = {}
    for note in dict.fromkeys(notes):
        causes.setdefault(note.code if note.site and note.kind == "warning" else note, []).append(
            note
        )
    joined = []
    for first, *others in causes.values():
        sites = list_names(dict.fromkeys(note.site for note in others if note.site != first.site))
        more = f" The same goes for {sites or 'another of its strata'}." if others else ""
        joined.append(replace(first, text=first.text + more) if more else first)
    return joined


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
