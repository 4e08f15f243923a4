"""Who is screened, with what test and when: the keys of every scenario that has two arms."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args

from pydantic import Field, WrapValidator, model_validator

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import KeyUnit, Label, Probability, Section, Shown, TableRef
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.model import ModelScenario
from mced_cli.scenarios.outcomes import Mortality
from mced_cli.scenarios.per_site import PerSite, PerSiteStage, is_table, keep_written
from mced_cli.text import quote, suggest

MAX_ROUNDS = 200
MAX_YEARS = 120
MAX_SIZE = 2_000_000_000
MAX_GROUPS = 50
SHORTEST_ROUND = 0.001

Age = Annotated[float, Field(ge=0, le=MAX_YEARS)]
WholeAge = Annotated[int, Field(ge=0, le=MAX_YEARS)]
Duration = Annotated[float, Field(ge=SHORTEST_ROUND, le=MAX_YEARS), KeyUnit("years")]
Multiplier = Annotated[float, Field(ge=0, le=1000)]
Adherence = Probability | Annotated[tuple[Probability, ...], Field(min_length=1)]


def _read_none(value: object, _: object) -> object:
    """Tell the word none from a path, so that a fault in a table names no other form."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
        return value and "none"
    return TableRef.model_validate(value)


def _read_assay(value: object, _: object) -> object:
    """Tell a bundled name from a path, so that a fault in a table names no other form."""
    if value is None or is_table(value):
        return value and TableRef.model_validate(value)
    name = str(value).strip().lower()
    if name not in get_args(BundledAssay):
        raise PredicateError(
            f"is {quote(str(value))}, which is no table's path and no bundled assay. "
            f"{suggest(name, get_args(BundledAssay))}"
        )
    return name


BundledAssay = Literal["galleri", "cancerguard", "lung_ct"]
SCAN: BundledAssay = "lung_ct"
"""The one assay that is no blood test."""

_Assay = Annotated[TableRef | BundledAssay | None, WrapValidator(_read_assay)]
_Window = PerSite[Annotated[float, Field(ge=0.1, le=20)]] | None
_WINDOW = (
    "How many times as long as the calibrated assay this test can see a cancer. It multiplies the "
    "model's times, which are fitted again to the same incidence. Default: 1, or the assay's own."
)


class AssayUser(Section):
    """A block that may take its sensitivities, and more, from an `assay`."""

    implied: ClassVar[Mapping[str, float]] = {"window": 1}

    @classmethod
    def settle(cls, data: dict[str, Any], changed: Collection[KeyPath]) -> dict[str, Any]:
        """A new assay drops the earlier test's figures. Those written with it override its own.

        Blood tests share a delay to diagnosis, which belongs to their work-up.
        """
        keys = {path[0] for path in changed}
        if "assay" not in keys or data.get("assay") is None:
            return data
        lapsed = {"sensitivity", "specificity", "window", "detection"}
        lapsed |= {"real_share", "detectable_hazard_ratio"}
        if str(data["assay"]).strip().lower() == SCAN:
            lapsed.add("diagnostic_delay")
        settled = {key: value for key, value in data.items() if key in keys or key not in lapsed}
        if "sensitivity" in settled:
            settled["sensitivity"] = keep_written(data["sensitivity"], changed, "sensitivity")
        return settled

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if vars(self)["sensitivity"] is None and vars(self)["assay"] is None:
            raise PredicateError("is required. Give it, or an assay.", key="sensitivity")
        return self


class RiskGroup(Section):
    """A part of the cohort, such as smokers or a quintile of deprivation."""

    multipliers: ClassVar[Mapping[str, str]] = {"adherence": "uptake"}

    share: Probability | None = Field(
        None,
        title="share of entrants",
        description="The proportion of entrants in the group. One group may leave it out, and "
        "takes the rest. If all do, shares come from the column `group` of cohort.population.",
    )
    relative_risk: PerSite[Multiplier] = Field(
        1.0, description="Multiplies the onset hazard at every age. See cohort.rescale_group_risks."
    )
    life_table: TableRef | None = Field(
        None, description="The group's yearly chances of death, in place of cohort.life_table."
    )
    mortality_multiplier: Annotated[float, Field(gt=0, le=1000)] = Field(
        1.0,
        title="factor on other deaths",
        description="Multiplies the hazard of the group's life table. It is never rescaled.",
    )
    uptake: Probability | None = Field(
        None, description="The proportion who ever come, in place of screening.uptake."
    )
    adherence: Adherence | None = Field(
        None, description="The chance of coming to a screen, in place of screening.adherence."
    )


class Cohort(Section):
    """The entrants: undiagnosed, but perhaps with a preclinical cancer."""

    alternatives = (("age",), ("population", "age_range"))

    age: Age | None = Field(
        None, title="age at entry", description="Everyone's exact age at entry, in years."
    )
    population: TableRef | None = Field(
        None, description="In place of age, a table of people by age, and by any of sex and race."
    )
    age_range: Annotated[tuple[WholeAge, WholeAge] | None, KeyUnit("range")] = Field(
        None,
        title="ages at entry",
        description="The youngest and oldest ages of the population that enter, in years.",
    )
    mean_age: Annotated[Age | None, KeyUnit("years")] = Field(
        None,
        title="mean age at entry",
        description="For volunteers who are older or younger than the population: their mean age "
        "in completed years. The share who enter then changes by one ratio for each year of age.",
    )
    female_share: Probability | None = Field(
        None,
        title="share of women",
        description="The proportion of women, where no population table gives it. "
        "It is a half if the sexes must be told apart.",
    )
    life_table: Annotated[
        TableRef | Literal["none"] | None, WrapValidator(_read_none), Shown(always=True)
    ] = Field(
        None,
        description="A table of yearly chances of death, or none if nobody dies of other causes. "
        "Default: with mortality, the bundled US table of 2019, and otherwise none.",
    )
    mortality_multiplier: Annotated[float, Field(gt=0, le=1000)] = Field(
        1.0,
        title="factor on other deaths",
        description="Multiplies the life table's hazard: for healthier or sicker entrants. For "
        "design on a calibrated base, the default is 0.5.",
    )
    remove_cancer_deaths: bool = Field(
        True,
        description="Whether to take each site's modelled deaths out of the life table that its "
        "patients face, so that an all-cause table does not count them twice. Give false for a "
        "table that is of other causes already.",
    )
    relative_risk: PerSiteStage[Multiplier] = Field(
        1.0,
        description="Multiplies the model's onset hazard at every age, with no new fit. With "
        "model.time_to_progression, it may differ by the stage in which a cancer would be "
        "diagnosed. For design on a calibrated base, the default is that of NHS-Galleri's "
        "volunteers, unless healthy_volunteer is given.",
    )
    healthy_volunteer: PerSiteStage[Multiplier] = Field(
        1.0,
        title="healthy volunteer effect",
        description="The odds that an entrant has a preclinical cancer, relative to the "
        "population's. Below 1, diagnoses start low and recover as new cancers arise.",
    )
    groups: dict[Label, RiskGroup] = Field(
        default_factory=dict,
        max_length=MAX_GROUPS,
        title="risk group",
        description="Named groups of entrants, with their own risks, mortality and attendance.",
    )
    rescale_group_risks: bool = Field(
        True,
        description="Whether the groups' relative risks are divided by their mean, so that the "
        "groups together have the model's incidence at entry. Otherwise they multiply it as given.",
    )
    size: int = Field(
        1_000_000,
        ge=10,
        le=MAX_SIZE,
        title="people simulated",
        description="The number of people that simulate draws.",
    )

    @property
    def other_deaths(self) -> TableRef | None:
        """The life table, if there is one."""
        return self.life_table if isinstance(self.life_table, TableRef) else None

    @property
    def spares_patients(self) -> bool:
        """Whether there is a life table, and cancer deaths are taken out of it."""
        return self.remove_cancer_deaths and self.other_deaths is not None

    @property
    def youngest(self) -> float:
        """The age of the youngest entrants."""
        return self.age_range[0] if self.age_range else self.age or 0.0

    @property
    def shares_from_population(self) -> bool:
        """Whether the population table, and not `groups`, says who is in which group."""
        unshared = all(group.share is None for group in self.groups.values())
        return unshared and len(self.groups) > 1 and self.population is not None

    @classmethod
    def inherit(cls, base: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        """A range of ages that is still without its population gives way to one age."""
        if "age" not in given or base.get("population"):
            return base
        return {key: value for key, value in base.items() if key != "age_range"}

    @classmethod
    def settle(cls, data: dict[str, Any], changed: Collection[KeyPath]) -> dict[str, Any]:
        """An earlier mean age goes with its range of ages."""
        keys = {path[0] for path in changed}
        if "mean_age" in keys or keys.isdisjoint(("age", "age_range")):
            return data
        return {key: value for key, value in data.items() if key != "mean_age"}

    @model_validator(mode="after")
    def _check_entry(self) -> Self:
        if (self.age is None) == (self.population is None):
            raise PredicateError(
                "must have either age, or population with age_range, but not both."
            )
        if self.population is not None and self.age_range is None:
            raise PredicateError(
                "must have age_range, such as [50, 84], to go with its population."
            )
        for key in ("age_range", "mean_age"):
            if self.population is None and getattr(self, key) is not None:
                raise PredicateError("is only for a population table. Remove it.", key=key)
        if self.age_range and self.age_range[0] > self.age_range[1]:
            raise PredicateError("must give the youngest age first.", key="age_range")
        return self


class ScreeningTest(AssayUser):
    """What a test finds."""

    multipliers: ClassVar[Mapping[str, str]] = {"sensitivity": "sensitivity_multiplier"}

    assay: _Assay = Field(
        None,
        description="A case-control table in any layout that tspp reads, or galleri, cancerguard "
        "or lung_ct. It supplies the sensitivities, specificity and any readouts, which are drawn "
        "under `uncertainty`. Keys in the same or a later file override its parts.",
    )
    sensitivity: PerSiteStage[Probability] | None = Field(
        None,
        description="The chance that one test finds a preclinical cancer in each stage. "
        "This is not a trial's episode sensitivity. It is required without an assay.",
    )
    sensitivity_multiplier: PerSiteStage[Multiplier] = Field(
        1.0,
        title="factor on sensitivity",
        description="Multiplies the sensitivity, up to at most 1.",
    )
    specificity: Annotated[Annotated[Probability, Field(ge=0.5)] | None, Shown(always=True)] = (
        Field(
            None,
            description="The chance, 0.5 or more, of a negative test in a person with no "
            "preclinical cancer. Without it, false positives are unknown.",
        )
    )
    detection: Annotated[Literal["independent", "persistent"], Shown(always=True)] = Field(
        "independent",
        description="Whether every test is a fresh draw, or a tumour that is missed once is missed "
        "again until it progresses. Unless given, it is persistent if the sensitivities are a "
        "case-control study's counts or mortality has a detectable_hazard_ratio, and a comparator "
        "has the test's.",
    )
    non_shedding: PerSite[Probability] = Field(
        0.0,
        title="share never detectable",
        description="The proportion of tumours that the test can never find. "
        "The sensitivity applies to the rest.",
    )
    diagnostic_delay: Annotated[float, Field(ge=0, le=MAX_YEARS), KeyUnit("years")] = Field(
        0.0,
        title="delay to diagnosis",
        description="Years from a positive test to diagnosis, in which the cancer may progress. "
        "It must be shorter than every round. Unless given, a blood test's `assay` has 0.125, and "
        "a comparator has the test's, if neither is lung_ct.",
    )
    window: _Window = Field(None, description=_WINDOW)
    real_share: PerSite[Probability] | None = Field(
        None,
        title="real share of this test's survival gain",
        description="For the cancers that this test finds, in place of mortality.real_share.",
    )
    detectable_hazard_ratio: Annotated[float, Field(ge=0.1, le=20)] | None = Field(
        None,
        title="hazard ratio of this test's cancers",
        description="For those too, in place of mortality.detectable_hazard_ratio.",
    )


class Screening(Section):
    """When tests are offered, and who comes."""

    alternatives = (("ages",), ("rounds", "interval"))
    multipliers: ClassVar[Mapping[str, str]] = {"adherence": "uptake"}

    rounds: int | None = Field(
        None,
        ge=1,
        le=MAX_ROUNDS,
        description="The number of screens. Without it they go on until the horizon or stop_age.",
    )
    interval: Duration | None = Field(None, description="Years from one screen to the next.")
    ages: tuple[Age, ...] | None = Field(
        None,
        min_length=1,
        max_length=MAX_ROUNDS,
        title="ages at screens",
        description="In place of rounds and interval, the age at each screen, in years, "
        "from cohort.age or later.",
    )
    start_age: Age | None = Field(
        None,
        description="Nobody is tested below this age, in years. The first screen is at entry, or "
        "else when the oldest entrants reach it.",
    )
    stop_age: Age | None = Field(None, description="Nobody is tested from this age, in years.")
    uptake: Annotated[Probability, Shown(always=True)] = Field(
        1.0, description="The proportion who ever come: drawn once."
    )
    adherence: Annotated[Adherence, Shown(always=True)] = Field(
        1.0,
        description="The chance that one of those comes to a screen, drawn every round: one "
        "number, or a list with one for each round.",
    )

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        if self.ages is None:
            if self.interval is None and self.rounds != 1:
                raise PredicateError(
                    "must have an interval, or ages, or rounds: 1 for a single test."
                )
        elif self.rounds is not None or self.interval is not None:
            raise PredicateError("has ages as well as rounds or an interval. Keep one schedule.")
        elif any(later - age < SHORTEST_ROUND for age, later in pairwise(self.ages)):
            raise PredicateError(
                f"must rise, by {SHORTEST_ROUND} years or more each time.", key="ages"
            )
        if self.start_age is not None and self.ages and self.ages[0] < self.start_age:
            raise PredicateError(
                f"is {self.start_age:g}, above the first of screening.ages ({self.ages[0]:g}). "
                "Remove it, or the screens before it.",
                key="start_age",
            )
        if self.start_age and self.stop_age is not None and self.start_age >= self.stop_age:
            raise PredicateError(
                f"is {self.start_age:g}, but must be below stop_age ({self.stop_age:g}).",
                key="start_age",
            )
        return self


class UsualScreening(AssayUser):
    """Screening beyond what the registry's incidence already holds. It acts in every arm."""

    assay: _Assay = Field(
        None, description="As test.assay: it supplies the sensitivities, detection and window."
    )
    sensitivity: PerSiteStage[Probability] | None = Field(
        None,
        description="The chance that one visit finds a preclinical cancer in each stage. "
        "Sites and stages that a mapping leaves out are not screened, unless the assay has them.",
    )
    detection: Literal["independent", "persistent"] = Field(
        "independent", description="As test.detection, but independent unless an assay says not."
    )
    window: _Window = Field(None, description=_WINDOW)
    interval: Annotated[PerSite[Annotated[float, Field(ge=0.1, le=20)]], KeyUnit("years")] = Field(
        1.0, description="Years from one visit to the next."
    )
    start_age: PerSite[WholeAge] = Field(0, description="Visits begin at this age, in whole years.")
    stop_age: PerSite[WholeAge] = Field(
        MAX_YEARS, description="Nobody has a visit from this age, in whole years."
    )
    uptake: PerSite[Probability] = Field(1.0, description="The proportion of people who come.")


class StudyScenario(ModelScenario):
    """A screened arm and a control arm."""

    ends: ClassVar[tuple[KeyPath, ...]] = (("follow_up",), ("horizon",))
    enrols_volunteers: ClassVar[bool] = False

    cohort: Cohort = Field(title="population", description="Who enters.")
    test: ScreeningTest = Field(description="The test of the screened arm.")
    control_test: Annotated[ScreeningTest | None, Shown(owner="comparator's")] = Field(
        None,
        title="comparator test",
        description="A comparator test for the control arm, on the same schedule.",
    )
    screening: Screening = Field(
        title="schedule", description="When the test is offered, and who takes it."
    )
    usual_care: Annotated[UsualScreening | None, Shown(owner="usual care's")] = Field(
        None, description="Other screening in every arm, such as lung CT, beyond the registry's."
    )
    follow_up: Annotated[Duration | None, Shown(remark="counted from the last screen")] = Field(
        None, title="follow-up", description="Years from the last screen to the end."
    )
    horizon: Duration | None = Field(
        None, description="In place of follow_up, years from entry to the end."
    )
    mortality: Mortality | None = Field(
        None,
        title="deaths",
        description="Survival after diagnosis, for cancer deaths and life-years.",
    )

    @property
    def has_life_table(self) -> bool:
        """Whether people die of other causes, by the cohort's life table or the default one."""
        return bool(self.cohort.other_deaths or (self.mortality and not self.cohort.life_table))

    @property
    def fixed_end(self) -> tuple[str, float, float] | None:
        """The key and years of an end that may cut screening short, and the years of those that
        pass before the last person enters."""
        return ("horizon", self.horizon, 0.0) if self.horizon else None

    def spare_in_draws(self) -> dict[str, Any]:
        """Skip the comparison with observed deaths in draws, unless they are matched."""
        block = self.mortality
        compared = block and block.observed_deaths and not block.is_matched
        return {"mortality.observed_deaths": None} if compared else {}

    def list_arms(self) -> Mapping[str, Self]:
        """Return the scenario as each further screened arm has it, by the prefix of its keys."""
        return {}

    @property
    def has_other_tests(self) -> bool:
        """Whether there may be a test besides the main one, outside usual care."""
        return self.control_test is not None

    def list_tests(self) -> dict[str, ScreeningTest]:
        """Return the test of every arm, by its dotted key."""
        tests = {"test": self.test, "control_test": self.control_test}
        tests |= {f"{prefix}test": arm.test for prefix, arm in self.list_arms().items()}
        return {key: test for key, test in tests.items() if test}

    def need_specificity(self, reason: str, of_comparator: bool = True) -> None:
        """Refuse a scenario whose test, or comparator, has unknown false positives."""
        comparator = self.control_test if of_comparator else None
        for key, test in (("test", self.test), ("control_test", comparator)):
            if test and test.specificity is None:
                raise PredicateError(
                    f"is missing, but {reason}. Give it, or 1 for a test with none.",
                    f"{key}.specificity",
                )

    @model_validator(mode="after")
    def _check_life_table(self) -> Self:
        if self.has_life_table:
            return self
        if self.cohort.mortality_multiplier != 1:
            raise PredicateError(
                "has no life_table to multiply. Add one.", key="cohort.mortality_multiplier"
            )
        for name, group in self.cohort.groups.items():
            if group.life_table or group.mortality_multiplier != 1:
                raise PredicateError(
                    "has a mortality of its own, but the cohort has none. Add cohort.life_table, "
                    "which serves every group that has no table.",
                    key=f"cohort.groups.{name}",
                )
        return self

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.follow_up is None and self.horizon is None:
            raise InputError(
                "the scenario has no end. Add follow_up (years after the last screen) "
                "or horizon (years after entry)."
            )
        if self.follow_up is not None and self.horizon is not None:
            raise PredicateError("is given as well as follow_up. Keep one of them.", key="horizon")
        return self


StudyScenarioT = TypeVar("StudyScenarioT", bound=StudyScenario)
