"""The exact engine: a forward calculation of both arms (Lange et al., S-2)."""

from mced_cli.core.screening.exact.arms import solve_arms, solve_batch

__all__ = ["solve_arms", "solve_batch"]
