"""Poisson maximum likelihood for Lange's two-stage model with hypoexponential onset."""

from mced_cli.core.history.hypoexponential.fit import (
    MAX_PHASES,
    effective_phases,
    fit_hypoexponential,
)

__all__ = ["MAX_PHASES", "effective_phases", "fit_hypoexponential"]
