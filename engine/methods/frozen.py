"""A pass that learns nothing: the bootstrap filter, or a filter over given twists."""

from collections.abc import Sequence

from twistlab.engine.ledger import Entry, Ledger
from twistlab.engine.methods.batch import Batch
from twistlab.engine.problem import Moment
from twistlab.engine.quadratic import Quadratic
from twistlab.engine.samplers import Sampler
from twistlab.engine.smc import Cloud, twisted_steps
from twistlab.engine.twists import Twists, as_table

ALL_TIMES = slice(None)


def load_twists(ledger: Ledger, twists: Twists) -> list[Quadratic]:
    """Enter the twists in the ledger, and return them one time step apiece."""
    ledger.twists[ALL_TIMES] = as_table(twists)
    return [ledger.twists[index] for index in range(twists.level.shape[1])]


def filter_into(
    ledger: Ledger,
    batch: Batch,
    moments: Sequence[Moment],
    twists: Sequence[Quadratic | None],
    sampler: Sampler,
    clouds: list[Cloud] | None = None,
) -> None:
    """Run a filter, reporting to the ledger, and keep its `clouds` if a list is given."""
    for index, step in enumerate(twisted_steps(batch.problem, moments, twists, sampler)):
        ledger.add_step(index, step)
        if clouds is not None:
            clouds.append(step.cloud)


def frozen_pass(
    batch: Batch,
    moments: Sequence[Moment],
    twists: Twists | None,
    sampler: Sampler,
    iteration: int,
    clouds: list[Cloud] | None = None,
) -> Entry:
    ledger = batch.ledger([len(moments)])
    sequence = [None] * len(moments) if twists is None else load_twists(ledger, twists)
    filter_into(ledger, batch, moments, sequence, sampler, clouds)
    kind = "bootstrap" if twists is None else "frozen"
    return ledger.entry(ALL_TIMES, iteration, kind, sampler.count)
