"""Maximising a log likelihood within bounds, and tracing its profiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats

_NUDGE = 1e-4  # of a numerical derivative, in units of a coordinate's scale
_STRIDE = 0.55  # between points of a profile, in standard errors
_BEYOND = 0.5  # standard errors traced past a limit
_MOST_STRIDES = 100
_PRESSURE = 0.1  # the slope at a bound that shows it to be holding the fit back


@dataclass(frozen=True, eq=False)
class Peak:
    """The highest `point` (P,) that a search reached."""

    point: Floats
    height: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Trace:
    """A profile: its `peaks` in rising order of one coordinate, and that coordinate's limits.

    A limit is infinite if the profile does not fall far enough within the bounds.
    """

    peaks: list[Peak]
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Surface:
    """A function from points (B, P) to `heights` (B,), within `bounds` (P, 2).

    `natural` (P, 2) marks bounds of the model, such as a sensitivity of 1. The others merely end
    the search.
    """

    heights: Callable[[Floats], Floats]
    bounds: Floats
    natural: Bools

    def on_bounds(self, point: Floats) -> Bools:
        """Return which bounds (P, 2) the point touches."""
        touching: Bools = np.abs(point[:, None] - self.bounds) < 1e-6
        return touching

    def measure_scales(self, point: Floats) -> Floats:
        """Return each coordinate's standard error (P,) with the others held, at most 1."""
        step = 1e-3
        centre = np.clip(point, self.bounds[:, 0] + step, self.bounds[:, 1] - step)
        shifts = step * np.eye(len(point))
        values = self.heights(np.vstack([centre, centre + shifts, centre - shifts]))
        curvature = (values[1:].reshape(2, -1).sum(axis=0) - 2 * values[0]) / step**2
        scales: Floats = 1 / np.sqrt(np.maximum(np.abs(curvature), 1.0))
        return scales

    def measure_information(self, point: Floats) -> Floats:
        """Return minus the second derivatives (P, P) at a point inside the bounds."""
        room = np.abs(point[:, None] - self.bounds).min(axis=1)
        steps = np.minimum(0.02 * self.measure_scales(point), room / 2)
        shifts = np.diag(steps)
        same, opposite = shifts[:, None] + shifts, shifts[:, None] - shifts
        corners = point + np.stack([same, -same, opposite, -opposite])
        values = self.heights(corners.reshape(-1, len(point))).reshape(corners.shape[:3])
        information: Floats = (values[2:] - values[:2]).sum(axis=0) / (4 * np.outer(steps, steps))
        return information

    def differentiate(self, point: Floats, scales: Floats, free: Bools) -> tuple[float, Floats]:
        """Return the height, and the slope along each free coordinate."""
        shifts = np.diag(_NUDGE * scales)[free]
        above = np.minimum(point + shifts, self.bounds[:, 1])
        below = np.maximum(point - shifts, self.bounds[:, 0])
        values = self.heights(np.concatenate([point[None], above, below]))
        rise = values[1 : len(shifts) + 1] - values[len(shifts) + 1 :]
        return float(values[0]), rise / (above - below).sum(axis=1)

    def climb(
        self, start: Floats, scales: Floats, hold: int | None = None, tolerance: float = 1e-5
    ) -> Peak:
        """Climb from `start`, keeping the coordinate `hold` where it is."""
        from scipy.optimize import minimize

        start = np.clip(start, *self.bounds.T)
        free = np.arange(len(start)) != hold
        if not free.any():
            return Peak(start, float(self.heights(start[None])[0]), True)
        unit, (low, high) = scales[free], self.bounds[free].T

        def place(moves: Floats) -> Floats:
            point = start.copy()
            point[free] = np.minimum(np.maximum(start[free] + unit * moves, low), high)
            return point

        def descend(moves: Floats) -> tuple[float, Floats]:
            height, slopes = self.differentiate(place(moves), scales, free)
            return -height, -slopes * unit

        room = np.column_stack([low - start[free], high - start[free]]) / unit[:, None]
        found = minimize(
            descend,
            np.zeros(len(unit)),
            jac=True,
            method="L-BFGS-B",
            bounds=room.tolist(),
            options={"gtol": tolerance, "ftol": 1e-14, "maxcor": 20, "maxiter": 1000},
        )
        remaining = np.clip(found.x - np.asarray(found.jac), *room.T) - found.x
        return Peak(place(found.x), -float(found.fun), bool(np.abs(remaining).max() < 0.02))

    def explore(self, starts: Sequence[Floats]) -> list[Peak]:
        """Climb from every start, and return the peaks, highest first."""
        peaks = [self.climb(start, self.measure_scales(start), tolerance=1e-3) for start in starts]
        peaks.sort(key=lambda peak: -peak.height)
        best = peaks[0].point
        return [self.climb(best, self.measure_scales(best)), *peaks[1:]]

    def trace(self, peaks: Sequence[Peak], index: int, width: float) -> Trace:
        """Profile one coordinate about the first of `peaks`, to `width` standard errors."""
        profiler = _Profiler(self, peaks, index, width, self.measure_scales(peaks[0].point))
        (below, lower), (above, upper) = profiler.follow(0), profiler.follow(1)
        return Trace([*below[:0:-1], *above], lower, upper)


@dataclass(frozen=True, eq=False)
class _Profiler:
    """Follows the ridge of a surface along the coordinate `index`."""

    surface: Surface
    peaks: Sequence[Peak]
    index: int
    width: float
    scales: Floats

    def follow(self, side: int) -> tuple[list[Peak], float]:
        """Walk down (side 0) or up (1) from the top; return the path and the outermost limit."""
        sign, edge = 2 * side - 1, self.surface.bounds[self.index, side]
        rivals = [peak for peak in self.peaks if self._depth(peak) < self.width]
        furthest = max(sign * peak.point[self.index] for peak in rivals)
        path, stride = [self.peaks[0]], _STRIDE * self.scales[self.index]
        for _ in range(_MOST_STRIDES):
            here = path[-1].point[self.index]
            is_past = self._depth(path[-1]) > self.width + _BEYOND and sign * here >= furthest
            if is_past or abs(here - edge) < 1e-9:
                break
            target = here + sign * min(stride, abs(edge - here))
            peak = self._fit(target, path[-2:], rivals[1:])
            gained = abs(self._depth(peak) - self._depth(path[-1]))
            if gained < 3 * _STRIDE or stride < _STRIDE * self.scales[self.index]:
                path.append(peak)
            stride = min(stride * np.clip(_STRIDE / max(gained, 1e-9), 0.25, 2.0), 1.0)
        if len(rivals) > 1:
            self._retrace(path)
        last = max(n for n, peak in enumerate(path) if self._depth(peak) < self.width)
        if last == len(path) - 1:
            return path, sign * np.inf
        limit = self._cross(path[last], path[last + 1], rivals[1:])
        if self._is_held_back(limit):
            return path[: last + 1], sign * np.inf
        path.insert(last + 1, limit)
        return path, float(limit.point[self.index])

    def _retrace(self, path: list[Peak]) -> None:
        """Walk back inwards, since a second ridge that was met further out may be higher here."""
        for n in range(len(path) - 2, 0, -1):
            again = self._fit(path[n].point[self.index], path[n + 1 : n + 3][::-1], [])
            path[n] = max(path[n], again, key=lambda peak: peak.height)

    def _depth(self, peak: Peak) -> float:
        """Return the root of the deviance, which is nearly linear in the coordinate."""
        return float(np.sqrt(2 * max(self.peaks[0].height - peak.height, 0.0)))

    def _fit(self, target: float, guides: Sequence[Peak], rivals: Sequence[Peak]) -> Peak:
        """Maximise at `target`, from the line through `guides` and from each rival peak."""
        first, last = guides[0].point, guides[-1].point
        run = last[self.index] - first[self.index]
        along = last + (last - first) * ((target - last[self.index]) / run if run else 0.0)
        starts = np.array([along, last, *(peak.point for peak in rivals)])
        starts = np.clip(starts, *self.surface.bounds.T)
        starts[:, self.index] = target
        nearest = starts[np.argmax(self.surface.heights(starts[:2]))]
        reached = (
            self.surface.climb(start, self.scales, self.index, tolerance=2e-3)
            for start in (nearest, *starts[2:])
        )
        return max(reached, key=lambda peak: peak.height)

    def _cross(self, inside: Peak, outside: Peak, rivals: Sequence[Peak]) -> Peak:
        """Find the limit between two points of the profile, by false position."""
        for attempt in range(30):
            near, far = self._depth(inside), self._depth(outside)
            share = 0.5 if attempt % 3 == 2 else (self.width - near) / (far - near)
            start, stop = inside.point[self.index], outside.point[self.index]
            peak = self._fit(start + share * (stop - start), [inside, outside], rivals)
            if abs(self._depth(peak) - self.width) < 3e-4:
                break
            inside, outside = (peak, outside) if self._depth(peak) < self.width else (inside, peak)
        return peak

    def _is_held_back(self, peak: Peak) -> bool:
        """Whether the profile fell only because another coordinate met the end of the search."""
        stuck: Bools = (self.surface.on_bounds(peak.point) & ~self.surface.natural).sum(axis=1) > 0
        stuck[self.index] = False
        if not stuck.any():
            return False
        slopes = self.surface.differentiate(peak.point, self.scales, stuck)[1]
        return bool(np.abs(slopes).max() > _PRESSURE)
