"""The microsimulation: individual histories in continuous time (SiMCED, technical supplement).

`plan_simulation` tabulates a setup once, `cut_chunks` divides its people, and `simulate_chunk`
draws one chunk from its own random stream, so that results never depend on who runs which.
"""

from mced_cli.core.screening.microsimulation.chunks import (
    FEWEST_SUBSAMPLES,
    Chunk,
    ChunkHistories,
    count_subsamples,
    cut_chunks,
    gather_chunks,
    simulate_chunk,
)
from mced_cli.core.screening.microsimulation.plan import SimulationPlan, plan_simulation

__all__ = [
    "FEWEST_SUBSAMPLES",
    "Chunk",
    "ChunkHistories",
    "SimulationPlan",
    "count_subsamples",
    "cut_chunks",
    "gather_chunks",
    "plan_simulation",
    "simulate_chunk",
]
