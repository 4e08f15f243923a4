"""Individual screening histories: their likelihood under the three-state model, and draws of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.sojourn import model
from mced_cli.core.sojourn.model import TINY, Cells, Odds, Rates

NO_SCREEN = -1.0
_BLOCK = 4096  # histories evaluated together
_CACHE = 32768  # numbers in one working array, so that it stays in the processor's cache


class Ending(IntEnum):
    """How a history ends."""

    SCREEN_DETECTED = 0
    CLINICAL = 1
    CENSORED = 2


@dataclass(frozen=True, eq=False)
class Histories:
    """N histories, in years since entry.

    `negatives` (N, R) are the rising times of negative screens, padded with `NO_SCREEN`. The
    history has its `ending` at `end`. It was observed in `count` people, each of whom stands for
    `weight` people if the data are a subsample.
    """

    negatives: Floats
    end: Floats
    ending: Ints
    count: Floats
    weight: Floats

    @property
    def people(self) -> Floats:
        """The number of people (N,) that each history stands for."""
        return self.count * self.weight

    @property
    def screens(self) -> Ints:
        """The number of negative screens (N,) in each history."""
        screens: Ints = (self.negatives != NO_SCREEN).sum(axis=1)
        return screens

    def group(self) -> "Histories":
        """Merge identical histories, and put those with the most negative screens first."""
        keys = np.vstack([self.weight, self.end, self.ending, self.negatives.T, -self.screens])
        order = np.lexsort(keys)
        keys = keys[:, order]
        starts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
        kept = order[starts]
        return Histories(
            self.negatives[kept, : self.screens.max()],
            self.end[kept],
            self.ending[kept],
            np.add.reduceat(self.count[order], starts),
            self.weight[kept],
        )

    def tally(self) -> tuple[Floats, Floats]:
        """Count people attending, and cancers, by round and route (R + 2, 2).

        Route 0 is the round's screen and route 1 the time after it. Round 0 is the time before
        any screen. People are counted on route 1 only if they were followed for some time.
        """
        screens, people = self.screens, self.people
        size = self.negatives.shape[1] + 2
        found = self.ending == Ending.SCREEN_DETECTED
        attended = np.bincount(screens + found, people, size)[::-1].cumsum()[::-1]
        attended[0] = 0
        followed = np.append(people @ (self.gaps() > 0), 0)
        detected = np.bincount(screens + 1, people * found, size)
        clinical = np.bincount(screens, people * (self.ending == Ending.CLINICAL), size)
        return np.column_stack([attended, followed]), np.column_stack([detected, clinical])

    def gaps(self) -> Floats:
        """Return the years (N, R + 1) from entry, and each negative screen, to the next event."""
        end = self.end[:, None]
        times = np.where(self.negatives == NO_SCREEN, end, self.negatives)
        return np.diff(times, axis=1, prepend=0.0, append=end)


def tabulate(groups: Mapping[str, Histories]) -> Cells:
    """Return the cancers of each stratum, round and route at which anyone was at risk."""
    labels: list[tuple[str, int, bool]] = []
    observed = []
    for stratum, histories in groups.items():
        at_risk, cancers = histories.tally()
        labels += [(stratum, int(n), not route) for n, route in np.argwhere(at_risk > 0)]
        observed.append(cancers[at_risk > 0])
    strata, rounds, at_screen = zip(*labels, strict=True)
    return Cells(strata, rounds, at_screen, np.concatenate(observed))


@dataclass(frozen=True, eq=False)
class ScreenedCohort:
    """The grouped histories of each stratum. Each stratum is a unit."""

    groups: Mapping[str, Histories]
    years_at_risk: float | None = None

    @property
    def strata(self) -> tuple[str, ...]:
        """The names of the strata."""
        return tuple(self.groups)

    @cached_property
    def cells(self) -> Cells:
        """Cancers by each person's first, second and later screens."""
        return tabulate(self.groups)

    def select(self, stratum: str) -> "ScreenedCohort":
        """Return the histories of one stratum."""
        return ScreenedCohort({stratum: self.groups[stratum]}, self.years_at_risk)

    def log_likelihood(self, rates: Rates) -> Floats:
        """Return the log likelihood (B,)."""
        value = np.zeros(len(rates.onset))
        for _, sets, block, unit_rates in self._pieces(rates):
            value[sets] += block.log_likelihood(unit_rates, self.years_at_risk)
        return value

    def expect(self, rates: Rates) -> Floats:
        """Return the expected counts (B, C), given who attended and how long each was followed."""
        counts = [np.zeros((len(rates.onset), *used.shape)) for used in self._used]
        for unit, sets, block, unit_rates in self._pieces(rates):
            block.add_expected(counts[unit][sets], unit_rates, self.years_at_risk)
        return np.hstack([part[:, used] for part, used in zip(counts, self._used, strict=True)])

    @cached_property
    def _used(self) -> list[Bools]:
        return [histories.tally()[0] > 0 for histories in self.groups.values()]

    @cached_property
    def _blocks(self) -> list[list["_HistoryBlock"]]:
        return [list(_cut(histories)) for histories in self.groups.values()]

    def _pieces(self, rates: Rates) -> Iterator[tuple[int, slice, "_HistoryBlock", Rates]]:
        for unit, blocks in enumerate(self._blocks):
            step = _CACHE // len(blocks[0].people)
            for start in range(0, len(rates.onset), step):
                sets = slice(start, start + step)
                unit_rates = rates.take(slice(unit, unit + 1), sets)
                for block in blocks:
                    yield unit, sets, block, unit_rates


@dataclass(frozen=True, eq=False)
class _HistoryBlock:
    """Histories in falling order of screens: `gaps[r]` covers those with r negatives or more."""

    gaps: list[Floats]
    people: Floats
    detected: Ints
    clinical: Ints
    censored: Floats  # people, or 0 for a case
    person_years: float

    def log_likelihood(self, rates: Rates, years_at_risk: float | None) -> Floats:
        """Sum the log of P(free of disease throughout) times the odds of each ending."""
        entry = model.entry_odds(rates, years_at_risk)
        odds = self._spread(entry)
        for screens, gap in enumerate(self.gaps):
            if screens or gap.any():
                part = _head(odds, len(gap))
                _overwrite(
                    part, model.advance(model.miss(part, rates) if screens else part, rates, gap)
                )
        either = model.total(odds)
        found = np.maximum(rates.sensitivity * either[:, self.detected], TINY)
        surfaced = np.maximum(rates.progression * odds[0][:, self.clinical], TINY)
        free = np.log1p(model.total(entry)) * self.people.sum() + rates.onset * self.person_years
        value: Floats = (
            np.log(found) @ self.people[self.detected]
            + np.log(surfaced) @ self.people[self.clinical]
            + np.log1p(either) @ self.censored
            - free[:, 0]
        )
        return value

    def add_expected(self, counts: Floats, rates: Rates, years_at_risk: float | None) -> None:
        """Add to `counts` (B, R + 2, 2) the chances at screens and the hazards between them."""
        odds = self._spread(model.entry_odds(rates, years_at_risk))
        for screens, gap in enumerate(self.gaps):
            people = self.people[: len(gap)]
            before = _head(odds, len(gap))
            before = model.miss(before, rates) if screens else before
            odds = model.advance(before, rates, gap)
            counts[:, screens, 1] += model.clinical_hazard(before, odds, rates, gap) @ people
            attending = (self.people - self.censored)[: len(gap)]
            attending[self.clinical[self.clinical < len(gap)]] = 0
            if screens + 1 < len(self.gaps):
                again = len(self.gaps[screens + 1])
                attending[:again] = people[:again]
            counts[:, screens + 1, 0] += model.detection_chance(odds, rates) @ attending

    def _spread(self, odds: Odds) -> Odds:
        size = len(self.people)
        return odds[0].repeat(size, 1), None if odds[1] is None else odds[1].repeat(size, 1)


def _cut(histories: Histories) -> Iterator[_HistoryBlock]:
    gaps, screens, everyone = histories.gaps(), histories.screens, histories.people
    for start in range(0, len(gaps), _BLOCK):
        rows = slice(start, start + _BLOCK)
        people, ending = everyone[rows], histories.ending[rows]
        yield _HistoryBlock(
            gaps=[gaps[rows, n][screens[rows] >= n] for n in range(screens[start] + 1)],
            people=people,
            detected=np.flatnonzero(ending == Ending.SCREEN_DETECTED),
            clinical=np.flatnonzero(ending == Ending.CLINICAL),
            censored=people * (ending == Ending.CENSORED),
            person_years=float(people @ histories.end[rows]),
        )


def _head(odds: Odds, size: int) -> Odds:
    return odds[0][:, :size], None if odds[1] is None else odds[1][:, :size]


def _overwrite(odds: Odds, values: Odds) -> None:
    for target, source in zip(odds, values, strict=True):
        if target is not None:
            target[...] = source


def simulate_histories(
    screens: Floats,
    follow_up: Floats | float,
    rng: np.random.Generator,
    *,
    onset_rate: float,
    mean_sojourn: float,
    sensitivity: float,
    reattendance: float = 1.0,
    indolent_fraction: float = 0.0,
    years_at_risk: float = 40.0,
) -> Histories:
    """Follow people offered `screens` (N, R) until `follow_up`, in years since entry.

    They enter undiagnosed, `years_at_risk` after onset became possible. All attend the first
    screen, and each later one with the chance `reattendance`.
    """
    people = len(screens)
    onset, surfacing = np.zeros(people), np.zeros(people)
    while (redraw := surfacing <= 0).any():
        count = int(redraw.sum())
        onset[redraw] = rng.exponential(1 / onset_rate, count) - years_at_risk
        sojourn = rng.exponential(mean_sojourn, count)
        sojourn[rng.random(count) < indolent_fraction] = np.inf
        surfacing[redraw] = onset[redraw] + sojourn

    end = np.minimum(surfacing, follow_up)
    attends = rng.random(screens.shape) < reattendance
    attends[:, 0] = True
    attends &= (screens < surfacing[:, None]) & (screens <= end[:, None])
    positive = attends & (screens >= onset[:, None]) & (rng.random(screens.shape) < sensitivity)
    detection = np.where(positive, screens, np.inf).min(axis=1)
    ending = np.where(surfacing <= follow_up, Ending.CLINICAL, Ending.CENSORED)
    ending[positive.any(axis=1)] = Ending.SCREEN_DETECTED
    negatives = np.sort(np.where(attends & (screens < detection[:, None]), screens, np.inf))
    negatives[np.isinf(negatives)] = NO_SCREEN
    return Histories(
        negatives, np.minimum(end, detection), ending, np.ones(people), np.ones(people)
    )


def list_events(histories: Histories) -> tuple[Ints, Floats, NDArray[np.str_]]:
    """Return the history, time and name of every event, as in a table of histories."""
    times = np.column_stack([histories.negatives, histories.end])
    person, place = np.nonzero(times != NO_SCREEN)
    names = np.array([ending.name.lower() for ending in Ending])[histories.ending[person]]
    return person, times[person, place], np.where(place < times.shape[1] - 1, "negative", names)
