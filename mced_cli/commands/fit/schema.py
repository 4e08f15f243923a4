"""The scenario of `mced fit`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mced_cli.errors import PredicateError
from mced_cli.scenarios.model import Model, ModelScenario
from mced_cli.scenarios.uncertainty import DESCRIPTION, Uncertainty

MAX_REPORT_AGES = 250


class FitScenario(ModelScenario):
    """Fit a natural history of each site to registry incidence."""

    model: Model = Field(description="The incidence to fit, and what is assumed about each site.")
    report_ages: tuple[Annotated[float, Field(ge=0, le=120)], ...] = Field(
        (40.0, 45.0, 50.0, 55.0, 60.0, 65.0, 70.0, 75.0, 80.0, 85.0),
        min_length=1,
        max_length=MAX_REPORT_AGES,
        title="ages reported",
        description="Ages, in years, at which to report cumulative onset, cumulative diagnosis and "
        f"preclinical prevalence; at most {MAX_REPORT_AGES}.",
    )
    uncertainty: Uncertainty | None = Field(None, description=DESCRIPTION)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model.incidence is None:
            source = "file" if self.model.file else "rates"
            raise PredicateError(
                "is a finished model, which leaves nothing to fit. Give model.incidence instead, "
                "or use this model in `mced project`.",
                key=f"model.{source}",
            )
        if len(set(self.report_ages)) < len(self.report_ages):
            raise PredicateError("has a repeated age. List each once.", key="report_ages")
        return self
