"""`check_unbiased`: whether the mean of a method's Ẑ is the exact Z."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.exact import exact_log_z
from twistlab.engine.methods.settings import AnyMethod
from twistlab.engine.models.base import Model
from twistlab.engine.running.runner import MAX_REPLICATES, run
from twistlab.engine.support.arrays import Array, Seed
from twistlab.engine.support.display import Displayed, Overview
from twistlab.engine.support.errors import InputError
from twistlab.engine.support.limits import check_count
from twistlab.engine.support.wording import figure

#: In standard errors. Quadrature's own error is allowed for besides.
REACH, EXACT_TO = 4, 1e-5
#: A method passes only if the runs would have shown a bias of this share.
LARGEST_UNSEEN = 0.1
#: Beyond this sd of log Ẑ the mean of Ẑ rests on rare runs, so a low mean is no proof of bias.
MOST_SD = 1.0
#: Capping Ẑ/Z can only lower its mean, and gives it a standard error that holds at any sd.
CAP = 10.0


@dataclass(frozen=True)
class BiasCheck(Displayed):
    """What `check_unbiased` found.

    Attributes:
        verdict: "biased"; "unbiased", if a bias of 10% would have shown; or "inconclusive".
        ratio: the mean of Ẑ/Z, in which a run that diverged counts as 0.
        standard_error: of that mean. It cannot be trusted if the verdict is "inconclusive".
        message: the finding in words, and what to do next.
    """

    verdict: Literal["unbiased", "biased", "inconclusive"]
    ratio: float
    standard_error: float
    message: str

    def _overview(self) -> Overview:
        return Overview(f"BiasCheck: {self.verdict}", notes=[self.message])


def check_unbiased(
    model: Model,
    observations: ArrayLike,
    method: AnyMethod,
    *,
    replicates: int = 1000,
    seed: Seed = 0,
) -> BiasCheck:
    """Compare the mean of many runs' Ẑ with the exact likelihood. A wrong weight makes them differ.

    Args:
        model: one with an exact answer: linear and Gaussian, or with a scalar state.
        observations: about ten steps are best, since log Ẑ must have an sd under 1.
        method: as for `run`.
        replicates: how many runs, from 200 up.
        seed: as for `run`.

    Raises:
        InputError: if there is no exact answer, or `run` refuses its arguments.
    """
    check_count("The number of replicates", replicates, 200, MAX_REPLICATES)
    if (exact := exact_log_z(model, observations)) is None:
        raise InputError("There is no exact answer to check against. Try Nonlinear() or Linear().")
    errors = run(model, observations, method, replicates=replicates, seed=seed).log_z - exact
    finished = errors[np.isfinite(errors)].clip(-1e100, 1e100)
    ratios = np.nan_to_num(np.exp(errors.clip(max=300)))
    (mean, error), (capped, capped_error) = _mean(ratios), _mean(ratios.clip(max=CAP))
    sd = float(finished.std()) if len(finished) > 0.9 * replicates else math.inf
    found, reach = f"The mean of Ẑ/Z is {mean:.4g} ± {figure(error)}", REACH * error + EXACT_TO
    advice = (
        "Check that __call__(), log_normaliser() and move() use one φ, constant factor and all."
    )
    if capped - 1 > REACH * capped_error + EXACT_TO:
        return BiasCheck("biased", mean, error, f"{found}, which is too high. {advice}")
    if sd < MOST_SD and 1 - mean > reach:
        advice += " A filter that misses a peak in every run looks the same, so try easier data."
        return BiasCheck("biased", mean, error, f"{found}, which is too low. {advice}")
    if (unseen := abs(mean - 1) + reach) < LARGEST_UNSEEN:
        text = f"{found}, so any bias on these data is under {math.ceil(100 * unseen)}%."
        return BiasCheck("unbiased", mean, error, text)
    cause = f"log Ẑ has an sd of {figure(sd)}" if sd < math.inf else "too many runs diverged"
    text = (
        f"The runs cannot tell, since {cause}. Use fewer observations, or more particles or runs."
    )
    return BiasCheck("inconclusive", mean, error, text)


def _mean(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
