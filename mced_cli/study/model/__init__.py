"""The `model` block of a scenario, from its inputs to a fitted model of the disease."""

from mced_cli.study.model.cancer_model import CancerModel, fit_together
from mced_cli.study.model.resolve import resolve_labels, resolve_model
from mced_cli.study.model.stages import ModelLabels

__all__ = ["CancerModel", "ModelLabels", "fit_together", "resolve_labels", "resolve_model"]
