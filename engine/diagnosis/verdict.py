"""The diagnosis in a headline and a few sentences."""

import math
from collections.abc import Sequence

from twistlab.engine.diagnosis.case import Case
from twistlab.engine.diagnosis.code_findings import TITLES
from twistlab.engine.diagnosis.results import Finding
from twistlab.engine.diagnosis.trials import ReferenceLogZ, Trial
from twistlab.engine.wording import count, figure, fixed


def headline(
    case: Case, findings: Sequence[Finding], on_target: bool, poor: bool, checked: bool
) -> str:
    """`checked`: whether the model's fit could be tested in full."""
    if any(finding.cause == "overflow" for finding in findings):
        return "A value in the data is too large to compute with"
    if findings and findings[0].cause in TITLES:
        return findings[0].title
    if any(finding.blame == "model" for finding in findings):
        if case.ranking is not None:
            return f"None of the {count(len(case.ranking.candidates), 'model')} tried fits in full"
        if poor:
            return "The model does not fit these data, and the filter is poor on them"
        return "The filter works, but the model does not fit these data"
    if findings:
        return "The model fits, but the filter is poor" if checked else "The filter is poor"
    if not on_target:
        return "Healthy, though the filter needs a few more particles"
    return "Healthy: the model fits and the filter works" if checked else "The filter is healthy"


def summary(case: Case, trial: Trial, reference: ReferenceLogZ) -> str:
    opening = f"Over {count(len(trial.log_z), 'run')} of {trial.method.describe()}, "
    if not math.isfinite(trial.sd):
        text = f"{opening}{len(trial.failures)} diverged."
    else:
        text = (
            f"{opening}log Ẑ has an sd of {figure(trial.sd)} (target {case.target_sd:g}) "
            f"around {fixed(trial.mean)}."
        )
    if reference.standard_error is None:
        return f"{text} The exact value, by {reference.source}, is {fixed(reference.log_z)}."
    if not math.isfinite(reference.log_z + reference.standard_error):
        return text
    return (
        f"{text} There is no exact value; {reference.source} gives {fixed(reference.log_z)} "
        f"± {figure(reference.standard_error)}."
    )
