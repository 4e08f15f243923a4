"""`mced tspp`: estimates from counts or simulated studies, and why any is weak or absent."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mced_cli.columns import join
from mced_cli.commands.tspp.schema import TsppScenario
from mced_cli.commands.tspp.tables import (
    NOTABLE,
    TABLES,
    Estimates,
    Row,
    compare_designs,
    tabulate_matrix,
)
from mced_cli.commands.tspp.tasks import (
    Labels,
    MatrixTask,
    Sample,
    StudyTask,
    resolve_matrix,
    resolve_study,
)
from mced_cli.core.arrays import Bools, Ints
from mced_cli.core.tspp.intervals import SMALL_ROW
from mced_cli.core.tspp.method import (
    NO_READOUT,
    POPULATION_METRICS,
    LimitMethod,
    Method,
    MetricEstimate,
    Quantity,
)
from mced_cli.core.tspp.metrics import estimate_metrics
from mced_cli.core.tspp.study import Performance, simulate_study
from mced_cli.core.tspp.weighting import SPARSE_COUNT
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Analysis, Computed, Conclusion, Findings
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo
from mced_cli.text import list_names, quote

_NO_CONTROLS = warning(
    "no_controls",
    "The table has no controls, so there is no specificity or predictive value. To get them, "
    "add a row for the site Control, whose detected are the false positives.",
)


class Tspp(Analysis[TsppScenario, MatrixTask | StudyTask]):
    """DiRienzo, Massaad and Ashrafian, "Tissue-specific predictive performance"."""

    schema = TsppScenario
    tables = TABLES

    def resolve(self, scenario: TsppScenario, memo: Memo) -> MatrixTask | StudyTask:
        if scenario.counts is not None:
            return resolve_matrix(scenario, scenario.counts, memo)
        assert scenario.study is not None
        return resolve_study(scenario, scenario.study, memo)

    def compute(self, task: MatrixTask | StudyTask, workers: Workers) -> Findings:
        return _analyse_matrix(task) if isinstance(task, MatrixTask) else _run_study(task, workers)

    def conclude(self, computed: Computed[MatrixTask | StudyTask]) -> Conclusion:
        return compare_designs(computed) if "coverage" in computed.tables else Conclusion()


def _analyse_matrix(task: MatrixTask) -> Findings:
    """Estimate every metric for the pooled counts, by stage, and within each stratum."""
    labels = task.labels
    pooled = _estimate(task.pooled, task.seed, by_stage=True)
    notes = [warning("counts", text) for text in task.warnings]
    if task.pooled.counts[0].any():
        notes += _list_assumptions(task.pooled.method, staged=len(labels.stages) > 1)
        notes += _warn_of_labels(labels, task.pooled.method.correct, task.indeterminate)
        notes += _warn_of_sample(task.pooled, labels)
    else:
        notes.append(_NO_CONTROLS)
    notes += _warn_of_estimates(pooled, labels, task.pooled.method)
    strata = {}
    for stratum, sample in task.strata.items():
        found = strata[stratum] = _estimate(sample, task.seed, by_stage=False)
        remarks = [
            *_warn_of_sample(sample, labels, brief=True),
            *_warn_of_estimates(found, labels, sample.method),
        ]
        for kind in dict.fromkeys(remark.kind for remark in remarks):
            said = " ".join(remark.text for remark in remarks if remark.kind == kind)
            notes.append(Note(kind, "stratum", f"Stratum {quote(stratum)}: {said}"))
    return Findings(tabulate_matrix(task, pooled, strata), notes)


def _estimate(sample: Sample, seed: int, by_stage: bool) -> Estimates:
    """Estimate the metrics, leaving out those of diseases and stages that have no cases."""
    counts, method = sample.counts, sample.method
    sizes = counts[1:].sum(axis=2)

    def has_cases(quantity: Quantity) -> bool:
        if quantity.metric in ("overall_accuracy", "overall_pvp"):
            return bool((method.correct != NO_READOUT).any())
        if quantity.disease is not None:
            rows = sizes[[quantity.disease]]
        elif quantity.stage is not None:
            rows = sizes[method.correct == quantity.readout]
        else:
            return True
        return bool(rows.any() if quantity.stage is None else rows[:, quantity.stage].any())

    estimates = estimate_metrics(counts[..., None], method, np.random.default_rng(seed), by_stage)
    return {quantity: estimate for quantity, estimate in estimates if has_cases(quantity)}


def _run_study(task: StudyTask, workers: Workers) -> Findings:
    """Simulate the study and tabulate how each estimator behaves."""
    study, method = task.study, task.method
    performance = simulate_study(
        study,
        method,
        task.replicates,
        np.random.default_rng(task.seed),
        partial(workers.map, label="Simulating studies"),
    )
    rows: list[Row] = [
        {
            "metric": quantity.metric,
            "category": task.labels.name(quantity),
            **vars(found),
            "n_controls": study.controls,
            "n_cases": study.cases,
        }
        for quantity, found in performance.items()
    ]
    notes = [
        *_list_assumptions(method),
        *(
            replace(note, kind="assumption")
            for note in _warn_of_labels(task.labels, method.correct)
        ),
        *_warn_of_study(task, performance),
    ]
    if method.adjust is True:
        added = (len(task.labels.readouts) - 1) / 2
        text = f"Every replicate has {added:g} false positives added as half counts."
        notes.append(assumption("half_counts", text))
    return Findings({"coverage": join(rows)}, notes)


def _advise_jeffreys(method: Method) -> str:
    """Say how badly Wald limits can cover with sparse false positives."""
    studies = "only 70% of studies" if method.adjust else "under 30% of unadjusted studies"
    return (
        "With so few, a 95% Wald interval for a readout's PVP may hold the truth in "
        f"{studies}. Set `interval: jeffreys`."
    )


def _list_assumptions(method: Method, staged: bool = False) -> list[Note]:
    """State the incidence, and the defaults that the estimates and limits rest on."""
    population = method.population
    sentences = [
        f"A proportion {population.incidence:g} of the population has one of the diseases, and "
        "nobody has two. The limits take that proportion as known."
    ]
    if population.case_shares is None:
        sentences.append("The study's mix of diseases stands for the population's (`case_shares`).")
    if staged and population.stage_shares is None:
        sentences.append("The study's mix of stages stands for the population's (`stage_shares`).")
    if method.interval == "jeffreys":
        sentences.append(
            f"Limits of predictive values and the marginal distribution come from {method.draws:,} "
            "posterior draws under Jeffreys priors, from the counts without adjustment."
        )
    elif population.has_fixed_shares:
        sizes = "that the fixed shares imply" if method.registry_sizes else "observed"
        sentences.append(f"Wald variances assume the numbers of cases {sizes} (`row_sizes`).")
    return [assumption("estimator", sentence) for sentence in sentences]


def _pick(names: Sequence[str], chosen: Bools) -> str:
    return list_names(name for name, keep in zip(names, chosen, strict=True) if keep)


def _warn_of_labels(
    labels: Labels, correct: Ints, indeterminate: Sequence[int] = ()
) -> Iterator[Note]:
    """Name the diseases and readouts without a partner, in case a name is misspelt."""
    if (correct == NO_READOUT).all():
        return  # a table of cancers detected and tested
    if (correct == NO_READOUT).any():
        yield warning(
            "unnamed_disease",
            f"No readout names {_pick(labels.diseases, correct == NO_READOUT)}: such cases have no "
            "accuracy, and their positives count against the PVP of the readout given. If a "
            "readout is right for them, say so in `correct_readout`.",
        )
    unnamed = ~np.isin(np.arange(len(labels.readouts)), [0, *correct, *indeterminate])
    if unnamed.any():
        yield warning(
            "unmatched_readout",
            f"No disease matches the readout {_pick(labels.readouts, unnamed)}: it counts as a "
            "positive that is never correct, and has no PVP. Match it in `correct_readout`, or "
            "say how to treat it in `indeterminate`.",
        )


def _warn_of_sample(sample: Sample, labels: Labels, brief: bool = False) -> Iterator[Note]:
    """Report half counts, sparse readouts and small rows. `brief` leaves out the advice."""
    counts = sample.counts.sum(axis=1)
    yield from _warn_of_half_counts(sample, labels, brief)
    sparse = counts[0, 1:] < SPARSE_COUNT
    if sparse.any():
        names = _pick(labels.readouts[1:], sparse)
        few_controls = f"Fewer than {SPARSE_COUNT} controls got the readout {names}."
        if sample.method.interval == "wald":
            advice = "" if brief else f" {_advise_jeffreys(sample.method)}"
            yield warning("sparse_readout", few_controls + advice)
        else:
            advice = "" if brief else " The limits of its predictive values allow for that."
            yield assumption("sparse_readout", few_controls + advice)
    named = np.flatnonzero(sample.method.correct != NO_READOUT)
    readouts = sample.method.correct[named]
    right = np.bincount(readouts, counts[named + 1, readouts], len(labels.readouts))
    few = (right > 0) & (right < SPARSE_COUNT) & (counts[0] >= SPARSE_COUNT)
    if few.any() and sample.method.interval == "wald":
        yield warning(
            "few_correct",
            f"Fewer than {SPARSE_COUNT} cases rightly got the readout "
            f"{_pick(labels.readouts, few)}, so Wald limits for its PVP are rough. "
            "Prefer `interval: jeffreys`.",
        )
    if (silent := counts.sum(axis=0) == 0).any():
        yield warning("unused_readout", f"Nobody got the readout {_pick(labels.readouts, silent)}.")
    yield from _warn_of_small_rows(sample, labels, brief)


def _warn_of_half_counts(sample: Sample, labels: Labels, brief: bool) -> Iterator[Note]:
    adjusted, controls = sample.adjusted, sample.counts[0, 0]
    added, observed = (len(labels.readouts) - 1) / 2, controls[1:].sum()
    if sample.method.adjust is True:
        text = (
            f"The half-count adjustment added {added:g} false positives to the {observed:,.0f} "
            "observed, so predictive values and the marginal distribution use a specificity of "
            f"{(controls[0] + 0.5) / (controls + 0.5).sum():.2%}, not the observed "
            f"{controls[0] / controls.sum():.2%}."
        )
        # The bias is then over half a standard error of the number of false positives.
        if not brief and added > max(1, observed) ** 0.5 / 2:
            wald = ", and their Wald limits often miss" if sample.method.interval == "wald" else ""
            text += (
                " Half counts add up over the readouts, so overall_pvp, any_disease_ppv and the "
                f"marginal share of negatives come out too low{wald}. `adjust: auto` keeps half "
                "counts out of them."
            )
        yield warning("half_counts", text)
    elif adjusted[0]:
        yield assumption(
            "half_counts",
            "The PVP and PVN of each positive readout add half a false positive to those observed. "
            f"The totals and the marginal distribution use the {observed:,.0f} observed.",
        )
    if adjusted[1:].any():
        yield warning(
            "adjusted_diseases",
            f"Half counts added {added:g} positives and 0.5 negatives to each of "
            f"{_pick(labels.diseases, adjusted[1:])}. Accuracy uses the observed counts.",
        )


def _warn_of_small_rows(sample: Sample, labels: Labels, brief: bool) -> Iterator[Note]:
    if (sample.method.correct == NO_READOUT).all():
        return
    by_stage = sample.counts[1:].sum(axis=2)
    sizes = by_stage.sum(axis=1)
    if (sizes == 0).any():
        yield warning(
            "no_cases",
            f"There are no cases of {_pick(labels.diseases, sizes == 0)}, hence no accuracy.",
        )
    if (small := (sizes > 0) & (sizes < SMALL_ROW)).any():
        yield warning(
            "few_cases",
            f"There are fewer than {SMALL_ROW} cases of {_pick(labels.diseases, small)}: accuracy "
            "is the plain proportion, with mid-P limits.",
        )
    small = (by_stage > 0) & (by_stage < SMALL_ROW)
    if len(labels.stages) > 1 and small.any() and not brief:
        names = (f"{labels.diseases[j]} {labels.stages[s]}" for j, s in np.argwhere(small))
        yield warning(
            "few_cases_by_stage",
            f"There are fewer than {SMALL_ROW} cases at some stages ({list_names(names)}): "
            "accuracy there has mid-P limits.",
        )


def _warn_of_study(task: StudyTask, performance: Mapping[Quantity, Performance]) -> Iterator[Note]:
    """Report a simulated study's sparse readouts, and the metrics that often have no estimate."""
    expected = task.study.controls * task.study.probabilities[0, 1:]
    if task.method.interval == "wald" and (expected < SPARSE_COUNT).any():
        text = f"A readout expects fewer than {SPARSE_COUNT} false positives."
        yield warning("sparse_readout", f"{text} {_advise_jeffreys(task.method)}")
    if missing := [q for q, found in performance.items() if found.not_estimable > NOTABLE]:
        yield warning(
            "not_estimable",
            "Some simulated studies have no case of a disease, or nobody with a readout, and so "
            f"give no estimate of {_name_quantities(missing, task.labels)}. Bias and width leave "
            "them out, and are blank if none is left: see the column not_estimable.",
        )


def _name_quantities(quantities: Iterable[Quantity], labels: Labels) -> str:
    """List quantities as, for example, "pvp of Lung (I)"."""
    return list_names(
        q.metric
        + ("" if q.disease is None and q.readout is None else f" of {labels.name(q)}")
        + ("" if q.stage is None else f" ({labels.stages[q.stage]})")
        for q in quantities
    )


def _warn_of_estimates(
    estimates: Mapping[Quantity, MetricEstimate], labels: Labels, method: Method
) -> Iterator[Note]:
    """Explain blanks, estimates of 0 or 1, and estimates outside their limits."""

    def where(test: Callable[[Quantity, MetricEstimate], object]) -> str:
        return _name_quantities((q for q, e in estimates.items() if test(q, e)), labels)

    if blank := where(lambda _, e: e.limits[0] == LimitMethod.NOT_ESTIMABLE):
        yield warning(
            "not_estimable",
            f"Left blank, because the study has nobody to estimate it from: {blank}.",
        )
    edge = where(lambda q, e: q.metric in POPULATION_METRICS and e.value[0] in (0, 1))
    if edge and method.interval == "wald":
        yield warning(
            "jeffreys_fallback",
            f"An estimate of 0 or 1 has no Wald limits, so these have Jeffreys limits: {edge}.",
        )
    if outside := where(lambda _, e: e.value[0] < e.lower[0] or e.value[0] > e.upper[0]):
        yield warning(
            "outside_limits",
            f"The estimate lies outside its Jeffreys limits for {outside}. It hangs on whether "
            "half counts are added to sparse cells; the limits do not, so rely on them.",
        )


ANALYSIS = Tspp()
