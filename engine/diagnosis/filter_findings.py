"""The filter's faults that its own runs and the likelihood's shape reveal."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from twistlab.engine.diagnosis.measurements import Measurements
from twistlab.engine.diagnosis.results import Finding
from twistlab.engine.diagnosis.trials import heaviest_rows
from twistlab.engine.methods.registry import algorithms
from twistlab.engine.methods.settings import training_passes
from twistlab.engine.models.calls import ask
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.wording import count, figure, fixed, listed

SHARP = 4.0
#: A shape is a cause if the steps that have it hold this share of the variance.
MOST = 0.5
TWO_PEAKED = 0.1
WEIGHTED = ("forward", "guarded")
#: With no other cause found, an sd this many times the target is a finding of its own.
FAR_OFF = 2.0


def breakdown(measured: Measurements) -> Iterator[Finding]:
    case, trial = measured.case, measured.trial
    if not trial.failures:
        return
    (step, cause, kind), _ = Counter((f.time, f.cause, f.kind) for f in trial.failures).most_common(
        1
    )[0]
    time, failed = case.time(step - 1), len(trial.failures)
    own_fault = kind == "density"
    advice = " Make log_emission return a number or −inf for every state." if own_fault else ""
    yield Finding(
        "breakdown",
        "model" if own_fault else "filter",
        f"{'The model returns NaN' if own_fault else 'Runs break down'} at {case.label(time)}",
        f"{failed} of {len(trial.log_z)} runs gave no estimate, most often at "
        f"{case.label(time)}, where {cause}.{advice}",
        f"runs that diverged: {failed}; threshold 0",
        failed,
        0,
        (time,),
    )


def wrong_value(measured: Measurements) -> Iterator[Finding]:
    """Runs that agree with each other far better than with the truth."""
    case, trial, reference = measured.case, measured.trial, measured.reference
    gap = reference.log_z - trial.mean
    if not reference.contradicts(trial, case.target_sd) or trial.sd > case.target_sd:
        return
    limit = reference.tolerance(trial, case.target_sd)
    cause = "They all miss the same states."
    if gap < 0:
        cause = "Missed states cannot make an estimate too high, so the method's weights are wrong."
    yield Finding(
        "wrong-value",
        "filter",
        "A small sd around a wrong value",
        f"The runs agree to {figure(trial.sd)}, but on {fixed(trial.mean)}, while "
        f"{reference.source} gives {fixed(reference.log_z)}. {cause}",
        f"distance from log Z: {figure(abs(gap))}; threshold {figure(limit)}",
        abs(gap),
        limit,
    )


def sharp_likelihood(measured: Measurements) -> Iterator[Finding]:
    case, shapes = measured.case, measured.shapes
    if shapes is None:
        return
    ratios = shapes.sharpness.max(axis=1)
    weights = np.where(ratios > SHARP, _shares_or_equal(measured), 0.0)
    # A filter that starts far off pays at the steps after the first.
    lost_at_once = ratios[0] > max(SHARP, case.method.particles / 4)
    only_first = not case.offset and (len(ratios) == 1 or np.median(ratios[1:]) <= SHARP)
    if only_first and (weights[0] > MOST or lost_at_once):
        yield _vague_prior(measured, float(ratios[0]))
        return
    for event in measured.model_check.events if only_first else ():
        weights[event.row] = 0.0  # sharp only because it is so far out
    if (share := float(weights.sum())) < MOST:
        return
    if len(weights) > 1 and not only_first:
        weights[0] *= 1e-9  # a wide prior only adds to it
    rows = heaviest_rows(weights)
    ratio, times = float(np.median(ratios[rows])), tuple(map(case.time, rows))
    evidence = (
        f"{figure(ratio)} times narrower; threshold {figure(SHARP)}; such steps hold "
        f"{share:.0%} of the variance of log Ẑ"
    )
    steps = int((ratios > SHARP).sum())
    sharp = (shapes.sharpness > SHARP).sum(axis=0)
    one_each = len(case.names) == len(sharp) > 1
    names = tuple(case.names[j] for j in np.argsort(-sharp) if one_each and sharp[j] > steps / 2)
    yield Finding(
        "sharp-likelihood",
        "filter",
        "The likelihood is much sharper than the transition",
        _noise_at_boundary(measured)
        + f"At {steps:,} of {len(ratios):,} steps the observation pins the state down far more "
        "tightly than the transition spreads the particles, so few land where it counts. "
        f"It costs most at {case.labels(times)}."
        + " Proposals that see the observation cure this."
        * (not training_passes(case.method)),
        f"at those steps the likelihood is {evidence}",
        ratio,
        SHARP,
        times,
        names,
    )


def _noise_at_boundary(measured: Measurements) -> str:
    case, predictions = measured.case, measured.predictions
    if case.fit is None or predictions is None:
        return ""
    model, x, y = case.whole_model, predictions.mean[-1], np.nanmax(case.observations, axis=0)
    t = case.time(len(case.observations) - 1)

    def shapes_emission(column: str) -> bool:
        name = column.partition("[")[0]
        other = model.replace(**{name: np.multiply(getattr(model, name), 0.5).tolist()})
        before, after = (ask(each, "log_emission", x, y, t) for each in (model, other))
        return not np.array_equal(before, after)

    ends = case.fit.boundaries
    if not (names := [name for name in ends if ends[name] == 0 and shapes_emission(name)]):
        return ""
    return f"The fit put {listed(names)} at its boundary, 0, so the likelihood is sharp. "


def _vague_prior(measured: Measurements, ratio: float) -> Finding:
    twist = ", or use a twisted filter" * (not training_passes(measured.case.method))
    return Finding(
        "first-state",
        "filter",
        "The prior of the first state is too wide",
        "The first particles are spread so thinly that few land near the first observation. "
        f"Narrow the initial law{twist}.",
        f"the first likelihood is {figure(ratio)} times narrower; threshold {figure(SHARP)}",
        ratio,
        SHARP,
        (1,),
    )


def two_peaks(measured: Measurements) -> Iterator[Finding]:
    shapes = measured.shapes
    if shapes is not None and (share := float(shapes.two_peaks.mean())) > TWO_PEAKED:
        yield Finding(
            "two-peaks",
            "filter",
            "The likelihood has two peaks",
            f"At {share:.0%} of the steps two distant states explain the observation about "
            "equally well. A filter can lose the right one, and one quadratic twist cannot cover "
            "both, so more particles help more than more training.",
            f"steps with two peaks: {share:.0%}; threshold {TWO_PEAKED:.0%}",
            share,
            TWO_PEAKED,
            measured.heaviest_times(measured.shares * shapes.two_peaks),
        )


def not_log_concave(measured: Measurements) -> Iterator[Finding]:
    """Between two peaks the log-likelihood curves upwards too, and they are the larger story."""
    case, shapes = measured.case, measured.shapes
    if shapes is None or shapes.two_peaks.mean() > TWO_PEAKED:
        return
    weights = shapes.convex * _shares_or_equal(measured)
    if not training_passes(case.method) or (share := float(weights.sum())) < MOST:
        return
    own = case.method.algorithm.steadiness
    steadier = [name for name in WEIGHTED if algorithms()[name].steadiness > own]
    advice = f" Try {listed(steadier, 'or')}, whose weighted fits suffer less." if steadier else ""
    yield Finding(
        "not-log-concave",
        "filter",
        "The likelihood is not log-concave",
        f"At {count(int(shapes.convex.sum()), 'step')} the log-likelihood curves upwards where "
        "the particles go, so a quadratic fitted there points the wrong way." + advice,
        f"such steps hold {share:.0%} of the variance of log Ẑ; threshold {MOST:.0%}",
        share,
        MOST,
        measured.heaviest_times(weights),
    )


def few_particles(measured: Measurements) -> Iterator[Finding]:
    case, trial = measured.case, measured.trial
    limit = FAR_OFF * case.target_sd
    if not trial.sd > limit:
        return
    length, size = len(case.observations), case.model.dimension
    yield Finding(
        "few-particles",
        "filter",
        "Too few particles for these data",
        f"No single feature of the data is at fault: over {count(length, 'step')}"
        + (f" in {size} dimensions" if size > 1 else "")
        + f" the errors of {case.method.describe()} simply add up.",
        f"sd of log Ẑ: {figure(trial.sd)}; threshold {figure(limit)}",
        trial.sd,
        limit,
        measured.heaviest_times(),
    )


def _shares_or_equal(measured: Measurements) -> Array | float:
    """Where no two runs finished there is no variance to share, and every step counts alike."""
    return measured.shares if measured.shares.any() else 1 / len(measured.shares)
