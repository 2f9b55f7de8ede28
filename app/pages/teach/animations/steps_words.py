"""What the step-through view says about each phase."""

from twistlab.app.pages.teach.animations.picture import extent
from twistlab.app.pages.teach.animations.steps_record import (
    FIT,
    PROPAGATE,
    REDRAW,
    RESAMPLE,
    TRAIN,
    WEIGHT,
    Record,
)
from twistlab.engine.support import fixed


def formula(record: Record) -> str:
    """The phase in TeX, with this step's and this pass's numbers in it."""
    t, new, old = record.time, record.iteration, record.iteration - 1
    now, before = f"_{{{t}}}", f"_{{{t - 1}}}"
    parent = rf"x{before}^{{a^n}}"
    move = rf"p(x \mid {parent})" if t > 1 else "p(x_1)"
    twist, old_twist = (rf"\varphi{now}^{{({number})}}" for number in (new, old))
    looks_ahead = old > 0 and t < len(record.paths)
    target = rf"p(y{now} \mid x)" + rf"\,\eta{now}^{{({old})}}(x)" * looks_ahead
    if record.phase == WEIGHT and not new:
        return rf"w{now}^n = p(y{now} \mid x{now}^n)"

    correction = rf"\eta{before}^{{({new})}}" + f"({parent})" * (t > 1)
    if t > 1 and old:
        correction = rf"\frac{{{correction}}}{{\eta{before}^{{({old})}}({parent})}}"
    proposal = rf"c\,{old_twist}(x)\," * (old > 0) + move
    return {
        PROPAGATE: rf"x{now}^n \sim {move}",
        TRAIN: rf"\bar x{now}^n \sim {proposal}",
        FIT: rf"\min_\varphi \textstyle\sum_n \bar w^n \big(\log \tfrac{{\varphi}}{{f{now}}}"
        rf"(\bar x{now}^n)\big)^2, \quad f{now}(x) = {target}",
        REDRAW: rf"x{now}^n \sim c\,{twist}(x)\,{move}",
        WEIGHT: rf"w{now}^n = \frac{{f{now}(x{now}^n)}}{{{twist}(x{now}^n)}}\,{correction}",
        RESAMPLE: rf"\Pr(a^n = m) \propto w{now}^m",
    }[record.phase]


def caption(record: Record, exact_log_z: float | None) -> str:
    t = record.time
    if record.phase == PROPAGATE:
        start = "Each particle takes a random step from its parent"
        if t == 1:
            start = "The particles are drawn from the law of the first state"
        return f"{start}, without a look at $y_{{{t}}}$."
    if record.phase == TRAIN:
        assert record.shown.fits is not None
        how = "with the last pass's twist" if record.iteration > 1 else "blindly"
        ess = record.shown.fits.training_ess[0, t - 1]
        return f"Training particles scout ahead. They are drawn {how}. Their ESS is {ess:.1f}."
    if record.phase == FIT:
        return _fit_caption(record)
    if record.phase == REDRAW:
        return (
            "The training particles are thrown away. The same parents draw again, pulled towards "
            "the twist; $c$ makes the product a density."
        )
    if record.phase == WEIGHT:
        reason = "A particle weighs more the better it explains the observation."
        if record.iteration:
            reason = "Weights undo the pull, and favour the parents that were well placed."
        return f"{reason} ESS {record.ess:.1f} of {record.shown.particle_count}."
    return _resample_caption(record, exact_log_z)


def readings(record: Record) -> dict[str, str]:
    """Each plot in words."""
    known, weights = record.known_ess, "All are equal."
    curves = "Its curve is drawn over the same states."
    if record.weighed:
        weights = f"The heaviest particle has {record.weights.max():.0%} of the weight."
        best = record.particles[record.log_target(record.particles).argmax()]
        curves = f"The particle that is highest on it is at {fixed(best)}."
    return {
        "tree": f"All that live descend from {record.founders} of the first particles.",
        "ess": f"So far it has ranged {extent(known)}." if len(known) else "Not known yet.",
        "particles": f"They lie {extent(record.particles)}.",
        "weights": weights,
        "curves": "Not drawn yet." if record.phase == PROPAGATE else curves,
    }


def _fit_caption(record: Record) -> str:
    first, last = record.time, min(record.time + record.iteration - 1, len(record.paths))
    seen = f"$y_{{{first}}}$" + f" to $y_{{{last}}}$" * (last > first)
    words = f"A bell curve is fitted to the target $f$, which knows {seen}."
    fits = record.shown.fits
    assert fits is not None
    if fits.failed[0, first - 1]:
        return f"{words} The fit failed, so the old twist stays."
    if fits.projected[0, first - 1]:
        return f"{words} It curved the wrong way and was projected."
    if fits.tempered[0, first - 1]:
        return f"{words} Few particles had weight, so the weights were tempered."
    return f"{words} Heavy particles count most."


def _resample_caption(record: Record, exact_log_z: float | None) -> str:
    count, died = record.shown.particle_count, int((record.offspring == 0).sum())
    words = f"Heavy particles are copied; {died} of {count} leave no child."
    if record.time > 1:
        words += f" All that live descend from {record.founders} of the first {count}."
    if record.time == len(record.paths):
        words += f" log Ẑ = {fixed(float(record.shown.log_z[0]))}"
        words += "." if exact_log_z is None else f"; exactly, {fixed(exact_log_z)}."
    return words
