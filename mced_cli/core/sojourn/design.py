"""Which parameters are fixed, shared, separate by stratum or regressed on covariates.

Rates are log-linear and sensitivity is logistic in covariates (Geurts et al. 2022, Supplement 4,
section 4). Without covariates a proportion is its own coordinate, so that it can reach 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import special

from mced_cli.core.arrays import Floats
from mced_cli.core.sojourn.model import Rates

Quantity = Literal["mean_sojourn", "onset_rate", "sensitivity", "indolent_fraction"]
Link = Literal["log", "logit", "identity"]

SEARCH_RANGE: Mapping[Quantity, tuple[float, float]] = {
    "mean_sojourn": (0.01, 200.0),
    "onset_rate": (1e-9, 2.0),
    "sensitivity": (1e-3, 1.0),
    "indolent_fraction": (0.0, 1.0),
}
_LARGEST_EFFECT = 14.0  # on the log or logit scale, across the range of a covariate


@dataclass(frozen=True, eq=False)
class Term:
    """How one quantity varies: `fixed` at values (U,), or estimated with `covariates` (U,)."""

    fixed: Floats | None = None
    by_stratum: bool = False
    covariates: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Coefficient:
    """One coordinate of the search, between `low` and `high`.

    It is the level of a quantity, in one `stratum` or all, where every covariate is at its
    lowest; or the effect of a `covariate` across its whole `span`.
    """

    quantity: Quantity
    link: Link
    low: float
    high: float
    stratum: str | None = None
    covariate: str | None = None
    span: float = 1.0

    @property
    def name(self) -> str:
        """What `report` gives: the quantity, or its ratio for one unit of the covariate."""
        if self.covariate is None:
            return self.quantity
        return self.quantity + ("_odds_ratio" if self.link == "logit" else "_ratio")

    def report(self, coordinate: float) -> float:
        """Return the value that a coordinate stands for. It may be infinite."""
        if self.covariate is not None or self.link == "log":
            with np.errstate(over="ignore"):
                return float(np.exp(coordinate / self.span))
        if self.link == "logit":
            return float(special.expit(coordinate))
        return min(max(coordinate, 0.0), 1.0)

    def slope(self, coordinate: float) -> float:
        """Return the derivative of `report`."""
        value = self.report(coordinate)
        if self.covariate is not None or self.link == "log":
            return value / self.span
        return value * (1 - value) if self.link == "logit" else 1.0

    def locate(self, values: Floats) -> Floats:
        """Return the coordinates of levels of the quantity, kept within the search."""
        if self.link != "identity":
            values = np.maximum(values, 1e-300)
            values = np.log(values) if self.link == "log" else special.logit(values)
        return np.minimum(np.maximum(values, self.low), self.high)


@dataclass(frozen=True, eq=False)
class Design:
    """P coefficients, and the `loadings` (P, U) of each on the units of the data."""

    coefficients: tuple[Coefficient, ...]
    loadings: Floats
    fixed: Mapping[Quantity, Floats]
    blocks: Mapping[Quantity, slice]

    @classmethod
    def build(cls, strata: Sequence[str], terms: Mapping[Quantity, Term]) -> "Design":
        """Lay out `terms` over units in `strata`. The indolent fraction may be left out."""
        columns: list[tuple[Coefficient, Floats]] = []
        fixed, blocks = {}, {}
        for quantity, term in terms.items():
            if term.fixed is not None:
                fixed[quantity] = term.fixed
                continue
            added = _lay_out(quantity, term, strata)
            blocks[quantity] = slice(len(columns), len(columns) + len(added))
            columns += added
        coefficients, loadings = zip(*columns, strict=True)
        return cls(coefficients, np.array(loadings), fixed, blocks)

    @property
    def bounds(self) -> Floats:
        """The lowest and highest value (P, 2) of each coordinate."""
        return np.array([(coefficient.low, coefficient.high) for coefficient in self.coefficients])

    def find_redundant(self) -> Quantity | None:
        """Return a quantity whose covariates are collinear, if there is one."""
        for quantity, block in self.blocks.items():
            if np.linalg.matrix_rank(self.loadings[block]) < block.stop - block.start:
                return quantity
        return None

    def place(self, levels: Mapping[Quantity, float]) -> Floats:
        """Return the point (P,) at which each quantity has one level, and no covariate matters."""
        return np.array(
            [
                0.0
                if coefficient.covariate
                else coefficient.locate(np.array(levels[coefficient.quantity]))
                for coefficient in self.coefficients
            ]
        )

    def rates(self, points: Floats) -> Rates:
        """Return the parameters of every unit at `points` (B, P)."""
        values = {name: level[None].repeat(len(points), 0) for name, level in self.fixed.items()}
        for quantity, block in self.blocks.items():
            first = self.coefficients[block.start]
            linear = points[:, block] @ self.loadings[block]
            if first.link == "log":
                linear = np.exp(np.minimum(np.maximum(linear, first.low), first.high))
            values[quantity] = special.expit(linear) if first.link == "logit" else linear
        return Rates(
            values["onset_rate"],
            1 / values["mean_sojourn"],
            values["sensitivity"],
            values.get("indolent_fraction"),
        )


def _lay_out(
    quantity: Quantity, term: Term, strata: Sequence[str]
) -> list[tuple[Coefficient, Floats]]:
    low, high = SEARCH_RANGE[quantity]
    link: Link = "identity"
    if quantity in ("mean_sojourn", "onset_rate"):
        link, low, high = "log", float(np.log(low)), float(np.log(high))
    elif term.covariates:
        link, low, high = "logit", -_LARGEST_EFFECT, _LARGEST_EFFECT
    levels: list[str | None] = [*dict.fromkeys(strata)] if term.by_stratum else [None]
    columns = [
        (
            Coefficient(quantity, link, low, high, stratum=level),
            np.array([float(level in (None, stratum)) for stratum in strata]),
        )
        for level in levels
    ]
    for name, values in term.covariates.items():
        span = float(np.ptp(values)) or 1.0
        effect = Coefficient(quantity, link, -_LARGEST_EFFECT, _LARGEST_EFFECT, None, name, span)
        columns.append((effect, (values - values.min()) / span))
    return columns
