"""The `model` block: a natural history from incidence, from a file, or from given rates."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mced_cli.core.history.hypoexponential import MAX_PHASES
from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import (
    InputPath,
    KeyUnit,
    Label,
    NamedEntries,
    Probability,
    Scenario,
    Section,
    Shown,
    TableRef,
    read_list,
)
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.model_file import MAX_STAGES, check_exits
from mced_cli.scenarios.per_site import STAGE_KEYS, PerSite, PerSiteStage
from mced_cli.tables.ages import MAX_AGE
from mced_cli.tables.kinds.incidence_parts import IncidenceParts
from mced_cli.text import list_names, name_key, quote

MAX_SITES = 200
MAX_RATE = 1e4
SHORTEST_YEARS, LONGEST_YEARS = 0.01, 100.0
MAX_MULTIPLIER = 100.0
MAX_INDOLENT_SHARE = 0.99
WITHIN_REACH = "These are times within reach of one kind of assay, not the tumour's whole life."

TIME_KEYS = ("omst", "lmst", "dwell_times", "time_to_progression", "time_to_diagnosis")

_SOURCES = ("incidence", "file", "rates")
_FOR_ANY_SOURCE = ("sites", "advanced_from", "race_risks", "race_sites", "average_risk_races")
_SOURCES_OF_KEY = {
    "where": ("file",),
    "first_cancer_only": ("incidence", "rates"),
    "indolent_share": ("incidence", "rates"),
}


def _read_phases(value: object) -> object:
    if value != "auto" and not (type(value) is int and 1 <= value <= MAX_PHASES):
        raise PredicateError(f"must be auto, or a whole number from 1 to {MAX_PHASES}.")
    return value


def _read_race_risks(value: object) -> object:
    """Make one mapping by race the default of every site."""
    if isinstance(value, Mapping) and value and "file" not in value:
        return value if isinstance(next(iter(value.values())), Mapping) else {"default": value}
    return value


_Time = Annotated[
    float, Field(ge=SHORTEST_YEARS, le=LONGEST_YEARS, allow_inf_nan=False), KeyUnit("years")
]
_Multiplier = Annotated[float, Field(gt=0, le=MAX_MULTIPLIER, allow_inf_nan=False)]
_Risk = Annotated[float, Field(ge=0, le=MAX_MULTIPLIER, allow_inf_nan=False, strict=True)]
_RiskByRace = Annotated[dict[Label, _Risk], Field(min_length=1, max_length=50)]
_RaceRisks = Annotated[PerSite[_RiskByRace], BeforeValidator(_read_race_risks), NamedEntries()]
_Phases = Annotated[
    Annotated[int, Field(ge=1, le=MAX_PHASES)] | Literal["auto"], BeforeValidator(_read_phases)
]
_Rate = Annotated[float, Field(ge=0, le=MAX_RATE)]
_Age = Annotated[int, Field(ge=0, le=MAX_AGE)]
_AsList = BeforeValidator(read_list)


class GivenRates(Section):
    """One site, given by its transition rates."""

    onset: Annotated[tuple[Annotated[float, Field(gt=0, le=MAX_RATE)], ...], _AsList] = Field(
        min_length=1,
        max_length=MAX_PHASES,
        title="rate of onset",
        description="Rate per year of each successive phase before onset, from birth; "
        f"at most {MAX_PHASES} phases. One rate gives a constant hazard.",
    )
    progression: Annotated[tuple[_Rate, ...], _AsList] = Field(
        (),
        title="rate of progression",
        description="Rate per year of progression out of each stage but the last.",
    )
    diagnosis: Annotated[tuple[_Rate, ...], _AsList] = Field(
        min_length=1,
        max_length=MAX_STAGES,
        title="rate of diagnosis",
        description=f"Rate per year of clinical diagnosis in each stage; at most {MAX_STAGES}. "
        "One stage is named preclinical, two early and advanced, and more I, II, III and so on.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_exits(self.progression, self.diagnosis)
        return self


class Model(Section):
    """The natural history of each site. It has one source: `incidence`, `file` or `rates`."""

    alternatives = (("dwell_times",), ("omst", "lmst"), ("time_to_progression",))
    multipliers = dict.fromkeys(TIME_KEYS, "dwell_multiplier")
    implied: ClassVar[Mapping[str, float]] = {
        "dwell_multiplier": 1,
        "site_speed": 1,
        "fast_dwell_multiplier": 1,
        "risk_multiplier": 1,
        "fast_share": 0,
        "indolent_share": 0,
    }

    incidence: TableRef | None = Field(
        None,
        description="Table of cases and person-years by site, age and stage, to which the model "
        "is fitted. Crude rates may replace the cases. It needs omst and lmst, or dwell_times, "
        "or time_to_diagnosis and time_to_progression.",
    )
    person_years: TableRef | None = Field(
        None,
        title="person-years",
        description="With incidence that has none: table of person-years by age, and by sex and "
        "race if the cases are, over the same calendar years as the cases.",
    )
    stage_shares: TableRef | None = Field(
        None,
        description="With incidence that has no stages, or only early and late: table of cases "
        "or shares by site and stage, and by sex and age if given, which splits its cases.",
    )
    match_sites: bool | None = Field(
        None,
        title="sites matched to ours",
        description="With incidence: match the ICD-10 codes and usual names in the tables of "
        "incidence, stage shares, survival and deaths to the 27 sites of the calibrated scenarios. "
        "A site that the stage shares or survival lack takes the bundled ones. Default: false.",
    )
    age_range: Annotated[tuple[_Age, _Age] | None, KeyUnit("range")] = Field(
        None,
        title="ages fitted",
        description="With incidence: the youngest and oldest ages to fit, in years. It takes whole "
        "age groups, and an open one if it ends at 99 or above. Default: all; or with "
        "match_sites, those from 40 that have person-years.",
    )
    file: InputPath | None = Field(
        None, title="fitted models", description="A models.json written by `mced fit`."
    )
    rates: dict[Label, GivenRates] | None = Field(
        None,
        min_length=1,
        max_length=MAX_SITES,
        title="transition rates",
        description=f"The transition rates of each site, by name; at most {MAX_SITES} sites.",
    )
    sites: Annotated[tuple[Label, ...], _AsList] | None = Field(
        None,
        min_length=1,
        max_length=MAX_SITES,
        description=f"The sites to model, at most {MAX_SITES}. Default: all that the source has.",
    )
    unstaged: Annotated[tuple[Label, ...], _AsList] | None = Field(
        None,
        max_length=MAX_SITES,
        title="sites without stages",
        description="With incidence: further sites, not among `sites`, to model with all their "
        "cases in the one stage `unstaged`. Their time, sensitivity and costs go under that key.",
    )
    where: dict[Label, Any] | None = Field(
        None,
        title="fit chosen",
        description="With file: the value on each axis of the sweep that picks one of its models. "
        "An axis may be named without `model.`.",
    )
    by: Annotated[tuple[Literal["sex", "race"], ...], _AsList] | None = Field(
        None,
        title="fitted by",
        description="With incidence: fit each sex, race or both apart. Default: pooled.",
    )
    omst: PerSite[_Time] | None = Field(
        None,
        title="overall sojourn",
        description="Overall mean sojourn time in years, from onset to clinical diagnosis. "
        "With lmst, it gives two stages, early and advanced.",
    )
    lmst: PerSite[_Time] | None = Field(
        None,
        title="advanced-stage sojourn",
        description="Mean sojourn time in the advanced stage, in years; below omst.",
    )
    dwell_times: PerSiteStage[_Time] | None = Field(
        None,
        title="dwell time",
        description="Mean years to progression, in the absence of diagnosis, in each of the four "
        "stages I to IV; in stage IV, mean years to diagnosis.",
    )
    time_to_diagnosis: Annotated[
        PerSiteStage[_Time] | None, Shown(remark="times within reach of one kind of assay")
    ] = Field(
        None,
        description="Mean years that a cancer spends in the stage in which it would be diagnosed: "
        "I to IV, or early and advanced, and unstaged. With time_to_progression, it gives a site "
        f"one subtype for each such stage. {WITHIN_REACH}",
    )
    time_to_progression: Annotated[
        PerSiteStage[_Time] | None, Shown(remark="times within reach of one kind of assay")
    ] = Field(
        None,
        description="With time_to_diagnosis: mean years, within reach of the assay, that a cancer "
        "spends in each stage that it passes through. The last stage has none.",
    )
    indolent_share: PerSite[Annotated[Probability, Field(le=MAX_INDOLENT_SHARE)]] | None = Field(
        None,
        title="share of indolent cancers",
        description="The proportion of a site's onsets that stay in the first stage for life and "
        f"never surface, at most {MAX_INDOLENT_SHARE:g}. They come on top of its incidence. "
        "Default: 0.",
    )
    dwell_multiplier: PerSiteStage[_Multiplier] | None = Field(
        None,
        title="factor on times in stage",
        description="Factor, before fitting, on the dwell times, on both omst and lmst, or on the "
        "times to diagnosis and to progression. Default: 1.",
    )
    site_speed: PerSite[Annotated[float, Field(ge=0.05, le=20)]] | None = Field(
        None,
        title="speed of each site",
        description="Divides all of a site's times, so that a site of speed 2 takes half as long. "
        "Inherited speeds lapse when the times are replaced, or are given by site. Default: 1.",
    )
    fast_share: PerSiteStage[Probability] | None = Field(
        None,
        title="share of fast cancers",
        description="Splits each site into a slow and a fast kind: the share of the registry's "
        "cases in each stage that come from the fast kind, and 0 where a mapping has none. "
        "Default: one kind.",
    )
    fast_dwell_multiplier: PerSiteStage[_Multiplier] | None = Field(
        None,
        title="factor on fast cancers' times",
        description="With fast_share: factor on the fast kind's dwell times, or on both its omst "
        "and lmst, on top of dwell_multiplier. Default: 1.",
    )
    onset: PerSite[Literal["piecewise", "hypoexponential"]] | None = Field(
        None,
        title="form of onset",
        description="Form of the onset hazard by age. Piecewise can level off and fall; "
        "hypoexponential, as in Lange et al., only rises. "
        "Default: piecewise, or hypoexponential if phases is given.",
    )
    phases: PerSite[_Phases] | None = Field(
        None,
        title="phases of onset",
        description=f"Number of phases of a hypoexponential onset, at most {MAX_PHASES}. "
        "Default: auto, the fewest that fit about as well as the best.",
    )
    advanced_from: PerSite[Label] | None = Field(
        None,
        title="first advanced stage",
        description="The first stage that counts as advanced: II, III or IV; or, for a table of "
        "summary stages, regional or distant. Default: III.",
    )
    unknown_stage: Literal["redistribute", "drop"] | None = Field(
        None,
        title="cases of unknown stage",
        description="What to do with cases of unknown stage. Default: redistribute, in proportion "
        "within site, sex and age group.",
    )
    risk_multiplier: PerSite[_Multiplier] | None = Field(
        None,
        title="factor on incidence",
        description="Factor on the cases before fitting, for a high-risk group. Default: 1.",
    )
    first_cancer_only: bool | None = Field(
        None,
        description="Whether the earliest onset since birth blocks all others; sites are then "
        "fitted together. Default: false, with independent sites.",
    )
    race_risks: _RaceRisks | None = Field(
        None,
        title="relative risks by race",
        description="Relative risk of onset in each race, against all races together: a mapping "
        "by race, a mapping by site of those, or an incidence table by race to derive them from.",
    )
    race_sites: dict[Label, Label] | None = Field(
        None,
        description="With a race_risks table: its name for each site that it names differently.",
    )
    average_risk_races: Annotated[tuple[Label, ...], _AsList] | None = Field(
        None,
        description="With a race_risks table: races whose counts are not to be trusted. They get "
        "a relative risk of 1, and the others are compared among themselves.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key, value in self.__dict__.items() if value is not None]
        source = _find_source(given)
        for key in given:
            allowed = _SOURCES_OF_KEY.get(key, ("incidence",))
            if key != source and key not in _FOR_ANY_SOURCE and source not in allowed:
                raise PredicateError(
                    f"is for a model from {' or '.join(allowed)}, and would have no effect on one "
                    f"from {source}. Remove it.",
                    key=key,
                )
        if source == "incidence":
            _check_times(given, self.unstaged or ())
        listed = set(map(name_key, self.sites or ()))
        for site in self.unstaged or ():
            if name_key(site) in listed:
                raise PredicateError(
                    f"has {quote(site)}, which model.sites lists too, so it is both staged and "
                    "unstaged. List it in one of them.",
                    key="unstaged",
                )
        if self.first_cancer_only and self.indolent_share:
            raise InputError(
                "cannot go with first_cancer_only: an indolent onset would block a person's other "
                "cancers, and the model would fall short of its incidence. Remove one.",
                key="indolent_share",
            )
        if "fast_dwell_multiplier" in given and "fast_share" not in given:
            raise PredicateError(
                "has no fast kind to act on. Give model.fast_share too, or remove it.",
                key="fast_dwell_multiplier",
            )
        if self.age_range and self.age_range[0] > self.age_range[1]:
            raise PredicateError("must give the youngest age first.", key="age_range")
        if self.by and len(set(self.by)) < len(self.by):
            raise PredicateError("has a repeated entry. List each once.", key="by")
        for key in ("race_sites", "average_risk_races"):
            if key in given and not isinstance(self.race_risks, TableRef):
                raise PredicateError("is only for a table in model.race_risks. Remove it.", key=key)
        return self

    @classmethod
    def inherit(cls, base: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        """A model from another source keeps nothing, and another file is not picked from alike."""
        own = next((source for source in _SOURCES if base.get(source) is not None), "incidence")
        if any(source in given for source in _SOURCES if source != own):
            return {}
        return {key: value for key, value in base.items() if key != "where" or "file" not in given}

    @classmethod
    def settle(cls, data: dict[str, Any], changed: Collection[KeyPath]) -> dict[str, Any]:
        """Earlier speeds are relative to earlier times, so they lapse unless just some stages of
        those are changed. An earlier indolent share gives way to first_cancer_only."""
        keys, lapsed = {path[0] for path in changed}, []
        if not all(_changes_stages(key, data.get(key), changed) for key in keys & {*TIME_KEYS}):
            lapsed.append("site_speed")
        if "first_cancer_only" in keys and data.get("first_cancer_only"):
            lapsed.append("indolent_share")
        data = {key: value for key, value in data.items() if key in keys or key not in lapsed}
        return _settle_sites(data) if "sites" in keys and "unstaged" not in keys else data

    def incidence_source(self) -> IncidenceParts:
        """Return the table of `incidence`, with all that completes it."""
        assert self.incidence is not None
        matched = bool(self.match_sites)
        people = self.person_years.source() if self.person_years else None
        shares = self.stage_shares.source(matched) if self.stage_shares else None
        sites = (self.sites, self.unstaged or ()) if people or shares else (None, ())
        cases = self.incidence.source(matched)
        return IncidenceParts(cases, people, shares, self.age_range, *sites)


def _changes_stages(key: str, value: object, changed: Collection[KeyPath]) -> bool:
    """Say whether some stages of a time were changed, at every site, and others left."""
    named = {path[1] for path in changed if path[0] == key and path[1:]}
    return bool(named) and isinstance(value, dict) and named < {*value} & {*STAGE_KEYS}


def _settle_sites(data: dict[str, Any]) -> dict[str, Any]:
    """Make new `sites` the only sites. Those that were unstaged stay so."""
    sites, unstaged = (read_list(data.get(key)) for key in ("sites", "unstaged"))
    if not isinstance(sites, list) or not isinstance(unstaged, list):
        return data
    without = {name_key(str(site)) for site in unstaged}
    if not (staged := [site for site in sites if name_key(str(site)) not in without]):
        return data  # `sites` cannot be empty, and validation says what is wrong
    kept = [site for site in sites if site not in staged]
    return data | {"sites": staged, "unstaged": kept or None}


def _find_source(given: list[str]) -> str:
    sources = [key for key in _SOURCES if key in given]
    if not sources:
        raise PredicateError(
            "must have a source: incidence (to fit), file (a models.json) or rates."
        )
    if len(sources) > 1:
        raise PredicateError(
            f"is given with model.{sources[0]}, but a model has one source. Remove one.",
            key=sources[1],
        )
    return sources[0]


def _check_times(given: list[str], unstaged: tuple[str, ...]) -> None:
    if unstaged and "time_to_diagnosis" not in given:
        raise PredicateError(
            f"has no time_to_diagnosis for {list_names(unstaged)}. Give the mean years for which "
            "an unstaged cancer could be found, as in time_to_diagnosis: {unstaged: 1}."
        )
    if "time_to_progression" in given:
        for key in ("omst", "lmst", "dwell_times", "fast_share"):
            if key in given:
                raise PredicateError(
                    f"is given with model.{key}, but they are different models. Remove one.",
                    key="time_to_progression",
                )
        if "time_to_diagnosis" not in given:
            raise PredicateError("has time_to_progression, but no time_to_diagnosis. Add it.")
        return
    if "time_to_diagnosis" in given and not unstaged:
        raise InputError(
            "needs model.time_to_progression too, in place of any omst, lmst or dwell_times, "
            "since there is no site in model.unstaged.",
            key="time_to_diagnosis",
        )
    if unstaged and not {"omst", "lmst", "dwell_times"} & {*given}:
        return  # there may be no staged site
    two_stage = [key for key in ("omst", "lmst") if key in given]
    if "dwell_times" in given and two_stage:
        raise PredicateError(
            f"is given with model.{two_stage[0]}. Keep omst and lmst for two stages, "
            "or dwell_times for four.",
            key="dwell_times",
        )
    if "dwell_times" not in given and len(two_stage) < 2:
        missing = " and ".join(key for key in ("omst", "lmst") if key not in two_stage)
        raise PredicateError(
            f"has no {missing}. Incidence cannot tell how long a cancer takes, so give omst and "
            "lmst (two stages), dwell_times (four), or time_to_diagnosis and time_to_progression."
        )


class ModelScenario(Scenario):
    """A scenario with a model of the cancers."""

    models_cancers: ClassVar[bool] = True

    model: Model = Field(title="cancers", description="The natural history of the cancers.")

    def spare_in_draws(self) -> dict[str, Any]:
        """Return dotted keys to set in each draw, to skip the tables that get no intervals."""
        return {}
