"""A small trial with common cancers, and whole trials of it simulated person by person."""

from dataclasses import replace

import numpy as np
import yaml
from scipy.stats import norm
from typer.testing import CliRunner

from mced_cli.cli import app
from mced_cli.commands.design.arms import resolve_arms
from mced_cli.commands.design.monitoring import add_predictive_power, assess
from mced_cli.commands.design.schema import DesignScenario
from mced_cli.commands.design.solving import settle
from mced_cli.core.screening.microsimulation import plan_simulation, simulate_chunk
from mced_cli.core.screening.timeline import plan_timeline
from mced_cli.running.command import Findings
from mced_cli.scenarios.validation import revise, validate
from mced_cli.study.defaults import fill_defaults
from mced_cli.study.memo import Memo
from mced_cli.study.study import resolve_study

STAGES = ("I", "II", "III", "IV")
DEATH_HAZARDS = np.array([[0.03, 0.1, 0.4, 1.2], [0.02, 0.05, 0.2, 0.8]])
CHAIN = {"progression": [0.6, 0.9, 1.5], "diagnosis": [0.1, 0.2, 0.8, 2.5]}


def write_survival(folder, hazards=DEATH_HAZARDS):
    """Exponential survival by site and stage."""
    rows = [
        f"{site},{stage},{years},{np.exp(-hazard * years):.12f}"
        for site, by_stage in zip(("lung", "ovary"), hazards, strict=True)
        for stage, hazard in zip(STAGES, by_stage, strict=True)
        for years in (1, 2)
    ]
    path = folder / "survival.csv"
    path.write_text("\n".join(["site,stage,years,survival", *rows]))
    return str(path)


def calendar_trial(folder, trial=(), **blocks):
    """Two tests against one control, recruited over two years, with two interim looks."""
    protocol = {
        "size": 2400,
        "arms": {"a": {}, "b": {"test.sensitivity_multiplier": 0.6}},
        "endpoints": ["cancer_death"],
        "designs": ["standard"],
        "accrual_years": 2,
        "duration": 6,
        "looks": [0.5, 0.75],
    }
    mortality = {"survival": write_survival(folder)}
    scenario = small_trial(protocol | dict(trial), mortality=mortality, **blocks)
    return {key: value for key, value in scenario.items() if key != "follow_up" or key in blocks}


def small_trial(trial=(), **blocks):
    return {
        "command": "design",
        "model": {
            "rates": {"lung": {"onset": 0.02, **CHAIN}, "ovary": {"onset": 0.01, **CHAIN}},
            "first_cancer_only": True,
        },
        "cohort": {"age": 60},
        "test": {
            "sensitivity": dict(zip(STAGES, (0.25, 0.45, 0.7, 0.9), strict=True)),
            "specificity": 0.96,
        },
        "screening": {"rounds": 3, "interval": 1},
        "follow_up": 2,
        "trial": {
            "size": 1000,
            "endpoints": ["advanced", "stage_iv"],
            "designs": ["standard", "intended_effect"],
            "follow_up_curve": [],
            **dict(trial),
        },
        **blocks,
    }


def invoke(scenario, folder):
    (folder / "trial.yaml").write_text(yaml.safe_dump(scenario))
    arguments = ["design", str(folder / "trial.yaml"), "--out", str(folder / "out"), "--no-report"]
    return CliRunner().invoke(app, arguments)


def plan_study(scenario):
    """The microsimulation of a validated scenario, which knows nothing of its `trial`."""
    memo = Memo()
    study = resolve_study(fill_defaults(scenario, memo), memo).set_up()[0]
    return plan_simulation(study, plan_timeline(study), None)


def reject(events, people, alpha=0.05):
    """Return which trials show a benefit. Both arguments are (control and screened, trials)."""
    pooled = events.sum(axis=0) / people.sum(axis=0)
    gap = events[0] / people[0] - events[1] / people[1]
    return gap > norm.isf(alpha / 2) * np.sqrt(pooled * (1 - pooled) * (1 / people).sum(axis=0))


def simulate_trials(mapping, trials, seed):
    """Return {(endpoint, design): (people with an event, people analysed)}, each (2, trials).

    The arms are independent. Contamination, loss, deaths and stored blood are all drawn here.
    """
    scenario = validate(DesignScenario, mapping)
    plan, trial, rng = plan_study(scenario), scenario.trial, np.random.default_rng(seed)
    controls = round(trial.size / (1 + trial.allocation))
    arms = [
        _simulate_arm(scenario, plan, np.full(trials, size), tested, rng)
        for size, tested in ((controls, trial.contamination), (trial.size - controls, 1.0))
    ]
    return {key: tuple(np.stack([arm[key] for arm in arms], axis=1)) for key in arms[0]}


def _simulate_arm(scenario, plan, sizes, tested_share, rng):
    events, analysed, batch = draw_people(scenario, plan, sizes, tested_share, rng)
    return {
        (endpoint, design): [
            np.bincount(batch[who < np.inf], minlength=len(sizes))
            for who in (np.maximum(time, joins), joins)
        ]
        for endpoint, time in events.items()
        for design, joins in analysed.items()
    }


def draw_people(scenario, plan, sizes, tested_share, rng):
    """Return, in years since entry or infinite, when each person has each endpoint's event and
    joins each design's analysis; and the trial that they are in."""
    _, trace = simulate_chunk(plan, sizes, rng, everyone=True)
    people, cancers, count = trace.people, trace.cancers, sizes.sum()
    ends = np.minimum(people.death, plan.setup.schedule.end)
    if loss := scenario.trial.loss_to_follow_up:
        ends = np.minimum(ends, rng.exponential(-1 / np.log(1 - loss), count))
    tested = (rng.random(count) < tested_share)[cancers.owner]
    time, stage = cancers.surfaces.copy(), cancers.stage.copy()
    for screens, followers in ((trace.screened, tested), (trace.control, ~tested)):
        if screens is not None:
            found = followers[screens.detected]
            time[screens.detected[found]] = screens.time[found]
            stage[screens.detected[found]] = screens.stage[found]

    times = {"advanced": np.where(stage >= 2, time, np.inf)}
    times["stage_iv"] = np.where(stage == 3, time, np.inf)
    if scenario.mortality:
        real = rng.random(len(time)) < scenario.mortality.real_share
        hazard = DEATH_HAZARDS[cancers.site, np.where(real, stage, cancers.stage)]
        times["cancer_death"] = cancers.surfaces + rng.exponential(1 / hazard)
    events = {}
    for endpoint, when in times.items():
        seen = when < ends[cancers.owner]
        events[endpoint] = np.full(count, np.inf)
        np.minimum.at(events[endpoint], cancers.owner[seen], when[seen])

    positive = np.append(plan.setup.schedule.screens, np.inf)[trace.screened.first_positive]
    positive = np.where(positive < ends, positive, np.inf)
    return events, {"standard": np.zeros(count), "intended_effect": positive}, people.subsample


def count_performance(mapping, studies, seed):
    """Return each measure's numerator and denominator (studies,), in simulated studies."""
    scenario = validate(DesignScenario, mapping)
    sizes = np.full(studies, scenario.trial.size)
    return count_studies(plan_study(scenario), sizes, np.random.default_rng(seed))


def count_studies(plan, sizes, rng):
    arm = simulate_chunk(plan, sizes, rng)[0].screened
    tests, true, false, interval, found = (
        counts.reshape(len(sizes), -1).sum(axis=1)
        for counts in (
            *(arm.tests.done, arm.tests.true_positives, arm.tests.false_positives),
            *(arm.interval, arm.detected.sum(axis=2) + arm.in_work_up),
        )
    )
    healthy = tests - true - interval
    return {
        "ppv": (true, true + false),
        "specificity": (healthy - false, healthy),
        "episode_sensitivity": (found, found + interval),
        "detection_rate": (found, tests),
    }


def foretell_trials(folder, trials, seed, shares=(0.1, 0.55, 1.0)):
    """Return the predictive power, and the outcome, of trials with 70% of the planned risk.

    The real share of the survival gain is one of `shares`, which also serve as the draws.
    """
    year, closing, each = 3.5, 6, 1500
    trial = {"size": 2 * each, "arms": None, "looks": [], "duration": closing}
    plan, rng = validate(DesignScenario, calendar_trial(folder, trial)), np.random.default_rng(seed)
    draws = [revise(plan, {"mortality.real_share": share}) for share in shares]
    planned = [settle(resolve_arms(draw, Memo())) for draw in draws]
    foretold, won = [], []
    for draw, count in zip(
        draws, rng.multinomial(trials, [1 / len(draws)] * len(draws)), strict=True
    ):
        truth = revise(
            draw, {"cohort.relative_risk": 0.7, "trial.duration": None, "horizon": closing}
        )
        counts = []
        for tested in (0, 1):
            events, _, which = draw_people(
                truth, plan_study(truth), np.full(count, each), tested, rng
            )
            dates = events["cancer_death"] + rng.uniform(0, plan.trial.accrual_years, len(which))
            counts.append([np.bincount(which[dates < t], minlength=count) for t in (year, closing)])
        so_far, final = np.swapaxes(counts, 0, 1)
        won += list(reject(final, np.full((2, 1), each)))
        foretold += [_predict(planned, year, *seen) for seen in so_far.T.tolist()]
    return np.array(foretold), np.array(won)


def _predict(planned, year, control, screened):
    so_far, found = {"year": year, "events": {"control": control, "screened": screened}}, []
    for settled in planned:
        arms = replace(
            settled.arms, scenario=revise(settled.arms.scenario, {"trial.so_far": so_far})
        )
        found.append(assess(arms, replace(settled, arms=arms), arms.trial.so_far)[0])
    names = "conditional_power", "control_expected", "screened_expected"
    drawn = {name: np.array([each["conditional_power"][name] for each in found]) for name in names}
    point = add_predictive_power(arms.trial, Findings(found[0]), {"conditional_power": drawn})
    return point.tables["conditional_power"]["predictive_power"][0]
