"""Divide a cohort into chunks, simulate each, and add them up by batch."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.screening.arm_results import Arm, ArmResults, combine
from mced_cli.core.screening.microsimulation.histories import Cancers, People, draw_histories
from mced_cli.core.screening.microsimulation.plan import SimulationPlan
from mced_cli.core.screening.microsimulation.screens import (
    Screens,
    screen_cancer_free,
    screen_people,
)
from mced_cli.core.screening.microsimulation.tally import Tally
from mced_cli.core.screening.setup import Programme

# Independent subsamples. A standard error from 500 is itself within about 3%, and from 50, 10%.
_MOST_BATCHES, _FEWEST_BATCHES = 500, 50
_BATCH_SUMS = 12_000_000  # in all batches together, which bounds the memory
_CHUNK_PEOPLE = 250_000  # enough to hide NumPy's overhead, and few enough to stay in cache


@dataclass(frozen=True, eq=False)
class Chunk:
    """`sizes` entrants for each of `batches`, drawn from the stream that `index` names."""

    index: int
    batches: Ints
    sizes: Ints


@dataclass(frozen=True, eq=False)
class ChunkHistories:
    """The individual histories behind a chunk's sums."""

    people: People
    cancers: Cancers
    control: Screens | None
    screened: Screens | None

    def select(self, who: slice) -> "ChunkHistories":
        """Return the histories of a run of the people, numbered from 0, for listing them."""
        people, cancers = self.people, self.cancers
        owner = cancers.owners(np.arange(len(cancers.site)))
        theirs = (who.start <= owner) & (owner < who.stop)
        which = np.flatnonzero(theirs)

        def narrow(screens: Screens | None) -> Screens | None:
            if screens is None:
                return None
            found = theirs[screens.detected]
            return replace(
                screens,
                attending=screens.attending[:, who],
                tested=screens.tested[:, who],
                flagged=screens.flagged[which],
                first_signal=screens.first_signal[who],
                first_positive=screens.first_positive[who],
                detected=which.searchsorted(screens.detected[found]),
                time=screens.time[found],
                stage=screens.stage[found],
            )

        own = {name: v[..., which] for name, v in vars(cancers).items() if name != "owner"}
        return ChunkHistories(
            People(people.sizes, people.batch[who], people.group[who], people.death[who]),
            Cancers(owner[which] - who.start, **own),
            narrow(self.control),
            narrow(self.screened),
        )


def count_sums(sites: int, stages: int, rounds: int, values: int) -> int:
    """Return about how many sums both arms have, for one batch of one risk group."""
    return 2 * sites * rounds * (3 * stages + 5 + 5 * values)


def choose_batches(sums: int, size: int) -> int:
    """Return the number of batches for `size` entrants: fewer if each has very many `sums`."""
    return min(size, _MOST_BATCHES, max(_FEWEST_BATCHES, _BATCH_SUMS // sums))


def count_batches(plan: SimulationPlan, size: int) -> int:
    """Return the number of batches in which a plan draws `size` entrants."""
    model, values = plan.setup.model, plan.values.at_detection.shape[-1] if plan.values else 0
    sums = count_sums(model.sites, model.shape[2], len(plan.timeline.screens), values)
    return choose_batches(sums * plan.risk_groups, size)


def cut_chunks(size: int, batches: int) -> list[Chunk]:
    """Divide `size` entrants into chunks, in a way that depends on no number of workers."""
    pieces = batches * math.ceil(size / (batches * _CHUNK_PEOPLE))
    sizes = size // pieces + (np.arange(pieces) < size % pieces)
    step = min(batches, max(1, _CHUNK_PEOPLE // int(sizes[0])))
    batch = np.arange(pieces) % batches
    return [
        Chunk(index, batch[start : start + step], sizes[start : start + step])
        for index, start in enumerate(range(0, pieces, step))
    ]


def simulate_chunk(
    plan: SimulationPlan, sizes: Ints, rng: np.random.Generator, everyone: bool = False
) -> tuple[ArmResults, ChunkHistories]:
    """Simulate batches of `sizes` entrants. Both arms share each history, and the random numbers
    behind their tests. The trace leaves out people without a cancer, unless `everyone` is set.

    The results have a row for each risk group of each batch, (B x K, ...).
    """
    people, cancers, cancer_free = draw_histories(plan, sizes, everyone, rng)
    tally, state = Tally(plan, people, cancers), rng.bit_generator.state

    def run(programme: Programme | None) -> tuple[Arm, Screens | None]:
        if programme is None:
            return tally.sum_unscreened(), None
        rng.bit_generator.state = state
        screens = screen_people(plan, programme, people, cancers, rng)
        tests = combine(
            np.add, screens.tests, screen_cancer_free(plan, programme, cancer_free, rng)
        )
        return tally.sum_screened(screens, tests), screens

    (control, control_screens), (screened, screens) = map(
        run, (plan.setup.control, plan.setup.screened)
    )
    entrants = people.sizes + (cancer_free.sum(axis=2) @ plan.waiting_groups.T).ravel()
    results = ArmResults(entrants.astype(float), control, screened)
    return results, ChunkHistories(people, cancers, control_screens, screens)


def gather_chunks(parts: Iterable[tuple[Ints, ArmResults]], batches: int) -> ArmResults:
    """Add up results, each with the distinct batches that its rows belong to. A batch has a
    row for each risk group."""
    total: ArmResults | None = None
    for own, part in parts:
        groups = len(part.people) // len(own)
        rows = as_slice(np.add.outer(own * groups, np.arange(groups)).ravel())
        size = batches * groups
        total = total or combine(lambda sums, size=size: np.zeros((size, *sums.shape[1:])), part)

        def add(sums: Floats, more: Floats, rows: slice | Ints = rows) -> Floats:
            sums[rows] += more
            return sums

        total = combine(add, total, part)
    if total is None:
        raise ValueError("There are no chunks to gather.")
    return total
