"""Runs every test that applies to one scorer of a review, and draws the results."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdwatch.dashboards.blocks import Section
from pdwatch.dashboards.calibration import calibration_section
from pdwatch.dashboards.cds import cds_section
from pdwatch.dashboards.discrimination import defaulter_curves, discrimination_section
from pdwatch.dashboards.early_warning import paths_section
from pdwatch.dashboards.findings import pick
from pdwatch.dashboards.migration import migration_blocks
from pdwatch.dashboards.rating_system import rating_sections
from pdwatch.dashboards.review import stability_section
from pdwatch.dashboards.subject import Subject
from pdwatch.data.names import with_names
from pdwatch.errors import InputError
from pdwatch.models.arrays import Bools
from pdwatch.models.modes import MODES
from pdwatch.months import numbered_month
from pdwatch.registry.documents import read_model
from pdwatch.tasks.monitoring.history import given_baseline, starter_samples
from pdwatch.tasks.monitoring.review_scope import Scope
from pdwatch.tasks.monitoring.stability import (
    against_starter,
    current_inputs,
    input_findings,
    large_enough,
    pd_stability,
    rests_on_a_starter,
)
from pdwatch.tasks.scoring.month_inputs import read_accounts
from pdwatch.validation import cds
from pdwatch.validation.backtest import backtest, mature_sample
from pdwatch.validation.cohort_summaries import cohort_series
from pdwatch.validation.cohorts import NO_DEFAULT_DATES, NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.early_warning import peers_by_month
from pdwatch.validation.financial_firms import FINANCIAL, financial_findings
from pdwatch.validation.findings import Finding, Row, Scorer, as_rows, challengers_of
from pdwatch.validation.input_stability import Input
from pdwatch.validation.migration import grades_of, migrate, migration_findings
from pdwatch.validation.plan import Plan
from pdwatch.validation.segments import ALL_CUTS, is_financial
from pdwatch.validation.stability_findings import months_to_compare
from pdwatch.validation.watchlist import back_test, watch


@dataclass(frozen=True)
class Assessed:
    findings: list[Row]
    sections: list[Section]


def check_sectors(scope: Scope) -> None:
    """Refuse a sector that no reviewed firm is in, since a misspelt one would be left out unseen."""
    if not scope.request.sector:
        return
    cohorts = (scope.unfiltered(one).between(scope.first, scope.last) for one in scope.scorers)
    present = sorted({name for one in cohorts for name in one["sector"].remove_unused_categories().categories})
    for name in scope.request.sector:
        if name.strip().casefold() not in map(str.casefold, present):
            raise InputError(
                f"No firm in those cohorts has the sector {name!r}. They have: {', '.join(present) or 'none'}."
            )


def assess(scope: Scope, scorer: Scorer) -> Assessed:
    """Test the scorer. A version's second mode is tested in full too, but drawn only in the conclusions."""
    review = _ScorerReview(scope, scorer)
    quoted = cds.quoted(review.asked)
    priced = cds.price_spreads(quoted, review.policy)
    findings = [*review.outcome_findings(), *review.stability_findings()]
    if len(quoted):
        findings += cds.review_findings(quoted, priced, review.policy)
    as_of, policy_hash = numbered_month(scope.last), scope.snapshot.settings.policy.policy_hash()
    rows = as_rows(scorer.own(findings), as_of=as_of, policy_hash=policy_hash, is_new=False)
    return Assessed(rows, review.sections(rows, priced) if scorer in scope.main else [])


class _ScorerReview:
    def __init__(self, scope: Scope, scorer: Scorer) -> None:
        settings = scope.snapshot.settings
        self.scope, self.scorer, self.scale = scope, scorer, settings.ratings.scale
        self.policy, self.cohorts = settings.policy.for_model(scorer.model), scope.cohorts(scorer)
        self.mature, self.asked = scope.mature(scorer), self.cohorts.between(scope.first, scope.last)
        self.adjusted_from = MODES[scorer.mode].adjusted_from
        if scope.request.is_filtered:  # a stated initial AUC is that of the whole book
            self.policy = self.policy.model_copy(update={"initial_auc": {}})

    def outcome_findings(self) -> list[Finding]:
        scope, scorer, mature = self.scope, self.scorer, self.mature
        baseline = given_baseline(scorer, scope.fitted, self.policy)
        lacks_baseline = baseline is not None and scope.request.is_filtered and len(mature)
        plan = Plan(
            (scope.first, scope.last),
            pooled=True,
            thorough=True,
            segments=ALL_CUTS,
            challengers={one.name: scope.cohorts(one) for one in challengers_of(scorer, scope.everyone, scope.main)},
            baseline=baseline,
            against=scope.request.against,
            without=("accuracy_drift",) if lacks_baseline else (),
        )
        findings = backtest(self.cohorts, self.policy, plan)
        if lacks_baseline:
            recent = mature.between(mature.months[-1] - 11, mature.months[-1])
            why = "The baseline is of all firms, and these are filtered."
            findings.append(recent.dated(Finding("accuracy_drift", "not_evaluated", why, n=len(recent)), YEAR))
        if len(mature):
            return findings + financial_findings(self.cohorts, self.policy, (scope.first, scope.last))
        why = scope.maturity(scorer).said
        why = why if self.cohorts.through == NO_DEFAULTS else f"None of these cohorts is mature. {why}"
        why = why if len(self.asked) else f"No firm passes the filter ({scope.request.filters}). Sizes need statements."
        return [replace(finding, message=why) if finding.horizon == YEAR else finding for finding in findings]

    def stability_findings(self) -> list[Finding]:
        if not len(self.asked):
            return []
        findings = migration_findings(*self.last_year(), self.scale) if self.scorer in self.scope.main else []
        return findings + ([] if self.adjusted_from else self.stability_indices(self.scorer))

    def last_year(self) -> tuple[Cohorts, Cohorts]:
        """Return the cohort of twelve months before the last one, and the last one unfiltered."""
        last = self.asked.months[-1] if len(self.asked) else self.scope.last
        return self.cohorts.between(last - YEAR, last - YEAR), self.scope.unfiltered(self.scorer).between(last, last)

    def stability_indices(self, scorer: Scorer) -> list[Finding]:
        """Test the last cohort's stability without the filters, since what it is compared with has none."""
        scope, last = self.scope, self.asked.months[-1]
        version = scope.versions.get((scorer.model, scorer.version or 0))
        model = read_model(version.document) if version else None
        cohorts, policy = scope.unfiltered(scorer), self.policy
        # A review looks back over its whole range, so it sees the slow drift that the monthly test does not.
        earlier = large_enough(scope.pds.sizes[scorer], last, policy)
        first = min(
            [*months_to_compare(earlier, last)[:1], *(one for one in earlier if one >= scope.first)], default=None
        )
        findings = [of_pds := pd_stability(scorer, cohorts, model, last, [] if first is None else [first], policy)]
        if version and model and not model.reads_distances:

            def inputs_in(month: int) -> list[Input]:
                return current_inputs(read_accounts(scope.snapshot, numbered_month(month), version), model)

            inputs, past = inputs_in(last), None
            if inputs and rests_on_a_starter(model, starter_samples(scope.versions.values())):
                past = {}
                if first is not None:
                    past = {one.name: {first: spread} for one in inputs_in(first) if (spread := one.spread(policy))}
                if len(inputs[0].values) >= policy.psi_min_firms:
                    findings.append(against_starter(model, inputs, cohorts.between(last, last)["pd_1y"], policy))
            findings += input_findings(inputs, past, last, of_pds, policy)
        return [self.asked.between(last, last).dated(finding, None) for finding in findings]

    def sections(self, rows: list[Row], priced: pd.DataFrame) -> list[Section]:
        scope, policy, through = self.scope, self.policy, self.cohorts.through
        subject = Subject(self.scorer, rows, self.mature, cohort_series(self.mature, policy))
        until = min(scope.last + YEAR, through)
        followed, earlier = (
            self.cohorts.between(scope.first, until),
            self.cohorts.between(scope.first - YEAR, scope.last),
        )
        defaulters = followed["month"] + followed["wait"].astype(np.int64) <= until
        if not self.cohorts.has_default_dates:
            followed, defaulters = followed.where(slice(0)), defaulters[:0]

        def paths(name: str, cohorts: Cohorts, defaulted: Bools) -> Section:
            listed = watch(cohorts, earlier, self.scale, policy)
            tested = back_test(cohorts, listed, defaulted, through - YEAR)
            return paths_section(name, cohorts.where(defaulted), peers_by_month(cohorts), tested)

        sections = [
            discrimination_section(subject, policy.accuracy_floor, None, *defaulter_curves(followed, defaulters)),
            calibration_section(subject, policy),
            *rating_sections(
                subject, mature_sample(self.cohorts, policy, Plan((scope.first, scope.last), pooled=True))
            ),
        ]
        if not self.cohorts.has_default_dates:
            sections.append(Section(f"Early warning: {subject.name}", NO_DEFAULT_DATES, status="not_evaluated"))
        if len(followed):
            sections.append(paths(subject.name, followed, defaulters))
        if len(rest := followed.without_bailouts()) < len(followed):
            sections.append(paths(f"{subject.name}, without bailouts", rest, defaulters[~followed["bailout"]]))
        if apart := pick(rows, "level", segment_by=FINANCIAL, segment=FINANCIAL):
            mature, own = self.mature.among(is_financial), is_financial(followed)
            as_whole = [row | {"segment_by": "all", "segment": "all"} for row in apart]
            financial = Subject(self.scorer, as_whole, mature, cohort_series(mature, policy), "financial firms")
            sections.append(calibration_section(financial, policy))
            sections += [paths(financial.name, followed.where(own), defaulters[own])] if own.any() else []
        if len(priced):
            latest = with_names(scope.snapshot.folder, priced[priced["month"] == priced["month"].max()])
            sections.append(cds_section(subject.name, rows, latest, cds.monthly_agreement(priced)))
        if self.adjusted_from and len(self.asked):
            unadjusted = replace(self.scorer, mode=self.adjusted_from)
            rows = rows + as_rows(unadjusted.own(self.stability_indices(unadjusted)))
        moves, caption = (
            migrate(*self.last_year(), self.scale),
            "Grades twelve months before the last cohort, and then.",
        )
        blocks = migration_blocks(
            subject.titled("Migration"), moves, grades_of(self.last_year()[1], self.scale)[0], caption
        )
        return [*sections, stability_section(subject.name, rows, blocks)]
