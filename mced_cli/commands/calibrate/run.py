"""`mced calibrate`: what the results of studies say about a model's inputs.

Only the studies with a fitted target run while the posterior is sought. The others run once at
each of its draws, so adding or removing one of them changes no estimate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mced_cli.commands.calibrate import tables
from mced_cli.commands.calibrate.schema import MAX_FREE, CalibrateScenario
from mced_cli.commands.calibrate.studies import (
    FreeParameter,
    StudyComparison,
    compare_study,
    find_values,
    list_free,
    list_studies,
    predict_points,
    refuse_survival,
)
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.contrasts import Likelihood
from mced_cli.core.inference.emulated import sample_posterior
from mced_cli.errors import ComputationError, InputError, PredicateError
from mced_cli.notes import Note
from mced_cli.running.command import Analysis, Findings
from mced_cli.running.draws.keys import find_later_value
from mced_cli.running.sweep import Axis
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo
from mced_cli.text import quote

_POINTS_PER_CHUNK = 10  # whose fits to incidence are made together


@dataclass(frozen=True, eq=False)
class CalibrationTask:
    """The `studies` and their `free` inputs. The `memo` holds every table, so needs no disk."""

    studies: tuple[StudyComparison, ...]
    free: tuple[FreeParameter, ...]
    memo: Memo
    draws: int
    confidence: float
    seed: int

    @cached_property
    def fitted(self) -> list[StudyComparison]:
        """The studies that have a fitted target."""
        return [study for study in self.studies if len(study.evidence.fitted)]

    @cached_property
    def learnt(self) -> list[FreeParameter]:
        """The free inputs of those studies. Any other keeps its prior."""
        return [free for free in self.free if any(free in study.owners for study in self.fitted)]

    def predict(self, workers: Workers, scores: Floats) -> Floats:
        """Return the fitted studies' targets (N, T), on the log scale, at normal `scores` (N, P)
        of the inputs that are learnt."""
        values = find_values(self.learnt, scores)
        numbers = [study.list_numbers(self.learnt, values) for study in self.fitted]
        return self.run_studies(workers, self.fitted, numbers)

    def run_studies(
        self, workers: Workers, studies: Sequence[StudyComparison], numbers: Sequence[Floats]
    ) -> Floats:
        """Return the targets (N, T) of `studies`, given the `numbers` (N, K) of each one's keys."""
        starts = range(0, len(numbers[0]), _POINTS_PER_CHUNK)
        chunks = [[rows[at : at + _POINTS_PER_CHUNK] for rows in numbers] for at in starts]
        predict = partial(predict_points, [study.predictor for study in studies], self.memo)
        return np.vstack(list(workers.map(predict, chunks, "Running the studies")))

    def list_residuals(self, predictions: Floats) -> Floats:
        """Return residuals (N, ...) whose squares add up to the deviance of `predict`'s result."""
        parts = self._pick_fitted(predictions)
        return np.hstack([likelihood.list_residuals(part) for likelihood, part in parts])

    def log_likelihood(self, predictions: Floats) -> Floats:
        """Return the log likelihood (N,) of `predict`'s result."""
        parts = self._pick_fitted(predictions)
        return np.asarray(sum(likelihood(part) for likelihood, part in parts))

    def split(self, predictions: Floats) -> dict[StudyComparison, Floats]:
        """Divide `predict`'s result among the fitted studies."""
        ends = np.cumsum([len(study.evidence.targets) for study in self.fitted])
        return dict(zip(self.fitted, np.split(predictions, ends[:-1], axis=1), strict=True))

    def _pick_fitted(self, predictions: Floats) -> Iterator[tuple[Likelihood, Floats]]:
        for study, part in self.split(predictions).items():
            yield study.evidence.likelihood, part[:, study.evidence.fitted]


class Calibrate(Analysis[CalibrateScenario, CalibrationTask]):
    """Bayesian calibration of the exact engine."""

    schema = CalibrateScenario
    tables = tables.TABLES
    draws_itself = True

    def resolve(self, scenario: CalibrateScenario, memo: Memo) -> CalibrationTask:
        shared, studies = _keep_free(scenario, list_free(scenario.free)), []
        free = list(shared)
        for written in list_studies(scenario, memo):
            local = list_free(written.free, written.place.name, written.place.prefix)
            local = _keep_free(scenario, local)
            free += local
            with written.place.blame():
                studies.append(compare_study(written, shared + local, scenario.entry_ages, memo))
        task = CalibrationTask(
            tuple(studies), tuple(free), memo, scenario.draws, scenario.confidence, scenario.seed
        )
        if len(task.learnt) > MAX_FREE:
            raise InputError(
                f"have {len(task.learnt)} free inputs to fit, with the shared ones, but the limit "
                f"is {MAX_FREE}. Fix some, or let several keys share one.",
                "studies",
            )
        if not any(study.predictor.varied.deaths for study in studies):
            refuse_survival(shared)
        return task

    def check_axes(self, tasks: Sequence[CalibrationTask], axes: Sequence[Axis]) -> None:
        free = [{key for parameter in task.free for key in parameter.columns} for task in tasks]
        for axis in axes:
            swept = {".".join(path) for path in axis.list_paths()}
            if clashes := swept.intersection(*free) | ({axis.name} & set().union(*free)):
                raise PredicateError(
                    f"has no effect on {min(clashes)}, which is free. Sweep it or free it.",
                    key=f"sweep.{axis.name}",
                )

    def compute(self, task: CalibrationTask, workers: Workers) -> Findings:
        rng, free, level = np.random.default_rng(task.seed), task.free, task.confidence
        posterior, predictions = None, {}
        if task.fitted:
            model, size = partial(task.predict, workers), len(task.learnt)
            posterior = sample_posterior(
                model, task.log_likelihood, size, task.draws, rng, task.list_residuals
            )
            predictions = task.split(posterior.outputs)
        scores = rng.standard_normal((task.draws, len(free)))
        if posterior:
            scores[:, [free.index(parameter) for parameter in task.learnt]] = posterior.scores
        values = find_values(free, scores)
        typical = np.square(scores - scores.mean(axis=0)).sum(axis=1).argmin()

        notes: list[Note] = []
        for study in task.studies:
            numbers = study.list_numbers(
                free, values if study.owners else np.empty((len(study.drawn), 0))
            )
            if study not in predictions:
                predictions[study] = _predict_held_out(task, study, numbers, workers)
                impossible = 1 - len(predictions[study]) / len(numbers)
                notes += tables.review_impossible(impossible, f"for {quote(study.name)}")
            point = numbers[typical if study.owners else 0].tolist()
            notes += tables.describe_study(study, point, task.memo.fork())
        results = [(study, predictions[study]) for study in task.studies]
        validation = tables.tabulate_validation(results, level)
        found = {
            "validation": validation,
            "goodness_of_fit": tables.tabulate_fit(results, validation),
        }
        if any(validation["table"]):
            found["count_totals"] = tables.tabulate_totals(results, level)
        notes = [*tables.review_targets(task.studies, free, validation), *notes]
        if free:
            found["posterior"] = tables.tabulate_posterior(free, scores, level)
            found["posterior_draws"] = tables.tabulate_draws(free, values)
            found["prior_density"] = tables.tabulate_priors(free)
            found["diagnostics"] = tables.tabulate_diagnostics(posterior, task.draws)
        if posterior is None:
            return Findings(found, notes)
        notes += tables.review_posterior(posterior, found["posterior"])
        return Findings(found, notes, failure=tables.explain_failure(posterior))


def _keep_free(scenario: CalibrateScenario, free: Sequence[FreeParameter]) -> list[FreeParameter]:
    """Return the inputs without any key that a later file or --set gives a fixed value."""
    kept = []
    for prior in free:
        layer = scenario.history.find_layer(*prior.prefix.split(".")[:-1], "free", prior.name)
        later = {key: find_later_value(scenario, key, layer, prior.prefix) for key in prior.keys}
        if partly := [key for key, whole in later.items() if whole is False]:
            raise PredicateError(
                f"frees all of {partly[0]}, but you have set part of it. Free the other parts in "
                "its place, or remove it with null.",
                prior.place,
            )
        if keys := tuple(key for key, whole in later.items() if whole is None):
            kept.append(replace(prior, keys=keys))
    return kept


def _predict_held_out(
    task: CalibrationTask, study: StudyComparison, numbers: Floats, workers: Workers
) -> Floats:
    """Run a study once at each distinct row of `numbers`, and return the possible draws."""
    distinct, rows = np.unique(numbers, axis=0, return_inverse=True)
    predictions = task.run_studies(workers, [study], [distinct])[rows.ravel()]
    possible = np.isfinite(predictions).all(axis=1)
    if possible.mean() < 0.5:
        raise ComputationError(
            f"Most draws make no valid scenario of {quote(study.name)}, or no model that fits its "
            "incidence. Narrow their distributions."
        )
    return predictions[possible]


ANALYSIS = Calibrate()
