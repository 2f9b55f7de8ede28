"""Controlled SMC (Heng et al., 2020; the paper's Algorithm 4)."""

from collections.abc import Sequence

from twistlab.engine.fitting import Fitter
from twistlab.engine.ledger import Entry, Ledger
from twistlab.engine.methods.batch import Batch
from twistlab.engine.methods.frozen import ALL_TIMES, filter_into
from twistlab.engine.problem import Moment, Target
from twistlab.engine.quadratic import Quadratic
from twistlab.engine.samplers import Sampler
from twistlab.engine.smc import Cloud
from twistlab.engine.twists import Twists, as_table


def fit_backward(
    ledger: Ledger,
    batch: Batch,
    moments: Sequence[Moment],
    clouds: list[Cloud],
    previous: Twists | None,
    fitter: Fitter,
) -> list[Quadratic]:
    """Fit twists from the last step to the first, using up the `clouds` of an earlier pass."""
    table = None if previous is None else as_table(previous)
    twists: list[Quadratic] = []
    for index in reversed(range(len(moments))):
        target = Target(batch.problem, moments[index], twists[-1] if twists else None)
        fit = fitter(clouds.pop(), target, None if table is None else table[index])
        ledger.add_fit(index, fit)
        twists.append(fit.twist)
    return twists[::-1]


def backward_pass(
    batch: Batch,
    moments: Sequence[Moment],
    clouds: list[Cloud],
    previous: Twists | None,
    fitter: Fitter,
    sampler: Sampler,
    iteration: int,
) -> Entry:
    """One iteration: fit, then filter. The new clouds replace the old unless it is the last."""
    ledger = batch.ledger([len(moments)])
    twists = fit_backward(ledger, batch, moments, clouds, previous, fitter)
    last = iteration == batch.method.iterations
    filter_into(ledger, batch, moments, twists, sampler, None if last else clouds)
    return ledger.entry(ALL_TIMES, iteration, "backward", sampler.count)
