"""Histories in discrete time, for the nonparametric EM (after Etzioni and Shen 1997).

Time is cut into cells, and screens lie on their boundaries. A cancer with onset in cell j and a
duration of k cells is detectable at the boundaries j <= s < j + k, and surfaces in cell j + k.
Onset cells run from 1 - K to J, and durations from 0 to K.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.sojourn.histories import NO_SCREEN, Ending, Histories

_SLACK = 1e-6  # cells, for times that are on a boundary but for rounding


@dataclass(frozen=True)
class Snapping:
    """What placing histories on the lattice changed, in people.

    `moved` had a screen shifted, by at most `furthest` years; `merged` had two screens put on
    one boundary; `curtailed` surfaced after the last whole cell of follow-up, and are censored.
    """

    moved: float
    furthest: float
    merged: float
    curtailed: float


def snap(histories: Histories, step: float) -> tuple[Histories, Snapping]:
    """Return grouped histories whose times are whole numbers of cells of `step` years.

    A cancer counts in the cell in which it surfaced, so a person censored part of the way through
    a cell must count there too: that part of them is followed to the cell's end.
    """
    found = histories.ending == Ending.SCREEN_DETECTED
    censored = histories.ending == Ending.CENSORED
    times = np.column_stack([histories.negatives, np.where(found, histories.end, NO_SCREEN)])
    real = times != NO_SCREEN
    screens = np.where(real, np.floor(times / step + 0.5), NO_SCREEN)
    shift = np.where(real, np.abs(screens - times / step), 0).max(axis=1)
    ordered = np.sort(screens, axis=1)
    merged = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != NO_SCREEN)).any(axis=1)

    last = np.maximum(ordered[:, -1], 0)
    cells = histories.end / step
    end = np.where(
        censored, np.floor(cells + _SLACK), np.maximum(np.ceil(cells - _SLACK), last + 1)
    )
    end = np.where(found, last, np.maximum(end, last))
    # Cases in a final, partly observed cell have no survivors to be compared with.
    horizon = max(end[censored].max(), last.max()) if censored.any() else end.max()
    curtailed = end > horizon
    ending = np.where(curtailed, Ending.CENSORED, histories.ending)
    count = histories.count
    part = np.where(censored & (end < horizon) & (cells - end > _SLACK), cells - end, 0.0)
    further = np.flatnonzero(part)
    rows = np.append(np.arange(len(end)), further)
    snapped = Histories(
        screens[rows, :-1],
        np.append(np.minimum(end, horizon), end[further] + 1),
        ending[rows],
        np.append(count * (1 - part), (count * part)[further]),
        histories.weight[rows],
    )
    return snapped.group(), Snapping(
        moved=float(count @ (shift > _SLACK)),
        furthest=float(shift.max() * step),
        merged=float(count @ merged),
        curtailed=float(count @ curtailed),
    )


@dataclass(frozen=True, eq=False)
class Lattice:
    """I snapped `histories`, with durations up to `longest` cells of `step` years.

    Onset cells fall in G groups, within which they are equally likely: one group if onset is
    `constant`, or else all cells before entry and then each cell on its own.
    """

    histories: Histories
    step: float
    longest: int
    constant: bool = True

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of histories, possible false negatives, onset groups and durations."""
        count, screens = self.histories.negatives.shape
        return count, screens + 1, 1 if self.constant else self._last + 1, self.longest + 1

    @cached_property
    def sizes(self) -> Floats:
        """The number of cells (G,) in each onset group."""
        return np.bincount(self._groups).astype(float)

    @cached_property
    def paths(self) -> Floats:
        """Count the onset cells that fit each history, in an array of this lattice's `shape`."""
        data = self.histories
        end, ending = data.end[:, None], data.ending[:, None]
        paths = np.zeros(self.shape)
        rows, durations = np.ogrid[: len(end), : self.longest + 1]
        screens = np.where(data.negatives == NO_SCREEN, np.inf, data.negatives)[:, :, None]
        for onset, group in zip(self._onsets, self._groups, strict=True):
            surfaces = onset + durations
            missed = ((onset <= screens) & (screens < surfaces)).sum(axis=1)
            fits = np.where(ending == Ending.CLINICAL, surfaces == end, surfaces > end)
            fits &= (surfaces > 0) & ((ending != Ending.SCREEN_DETECTED) | (onset <= end))
            paths[rows, missed, group, durations] += fits
        return paths

    @cached_property
    def excluded(self) -> Floats:
        """Count the onset cells (G, K + 1) that surface before entry, and so are never seen."""
        counts = np.zeros(self.shape[2:])
        np.add.at(counts, self._groups, self._surfaces <= 0)
        return counts

    def expect(self, onset: Floats, duration: Floats, sensitivity: float) -> Floats:
        """Return the expected cancers by round and route, as `Histories.tally` counts them.

        `onset` (G + 1,) holds the probability of each group, then that of later onset.
        """
        data, surfaces = self.histories, self._surfaces
        prior = (onset[:-1] / self.sizes)[self._groups, None] * duration
        begun, people = self._onsets[:, None], data.people
        counts = np.zeros((data.negatives.shape[1] + 2, 2))
        for row, negatives in enumerate(data.negatives):
            weights, screens = prior * (surfaces > 0), 0
            end = int(data.end[row])
            for time in range(end + 1):
                due: Bools = surfaces == time
                counts[screens, 1] += people[row] * weights[due].sum() / (weights.sum() + onset[-1])
                weights[due] = 0
                is_found = time == end and data.ending[row] == Ending.SCREEN_DETECTED
                if is_found or time in negatives:
                    screens += 1
                    found = sensitivity * weights * (begun <= time)
                    counts[screens, 0] += people[row] * found.sum() / (weights.sum() + onset[-1])
                    weights -= found
        return counts

    @property
    def _last(self) -> int:
        return int(self.histories.end.max())

    @property
    def _onsets(self) -> Ints:
        return np.arange(1 - self.longest, self._last + 1)

    @property
    def _groups(self) -> Ints:
        return np.maximum(self._onsets, 0) * (not self.constant)

    @property
    def _surfaces(self) -> Ints:
        return self._onsets[:, None] + np.arange(self.longest + 1)
