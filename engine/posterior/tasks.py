"""The pieces of work of a posterior. Each gives arrays by name, the same wherever it runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twistlab.engine.inference import mixing
from twistlab.engine.inference.chains import Outcome
from twistlab.engine.inference.space import ParameterSpace
from twistlab.engine.models.base import Model
from twistlab.engine.posterior.choosing import choose_estimator, estimator_from
from twistlab.engine.posterior.estimators import Estimator
from twistlab.engine.posterior.proposal import ParameterProposal
from twistlab.engine.posterior.starting_point import peak_and_widths
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError
from twistlab.engine.support.jobs import Part, PausedError, Turn
from twistlab.engine.support.random_streams import generator

#: What a step of warm-up records, for the next proposal to be fitted to. Folders store these
#: names. "rises" are the log-ratios of the posterior at the proposal and at the chain's state.
STEP_RECORDS = ("origins", "proposals", "rises", "moves", "accepted")
#: The chains start this many sds from the peak, so that R-hat can tell if they stay apart.
START_SPREAD = 1.5
MOST_PILOTS = 4
_START, _PILOT, _STEPS = range(3)


@dataclass(frozen=True, eq=False)
class PosteriorSampler:
    """A tuning is a proposal and an estimator, with the `positions` that chains go on from."""

    space: ParameterSpace
    seed: np.random.SeedSequence

    def first_tuning(self, chains: int, turn: Turn) -> Part:
        if "start" not in turn.kept:
            turn.kept["start"] = peak_and_widths(self.space, turn)
        peak, widths = turn.kept["start"]["peak"], turn.kept["start"]["widths"]
        positions = []
        for shift in generator(self.seed, _START).normal(size=(chains, len(peak))):
            nearer = (peak + START_SPREAD * widths * shift / 2**halving for halving in range(30))
            positions.append(next((each for each in nearer if self.space.locate(each)), peak))
        # A level comes last, since how well it is known depends on the scales and persistences.
        layout = self.space.layout
        levels = layout.flatten({b.name: b.support.is_real_line for b in layout.blocks})
        proposal = ParameterProposal.first(np.argsort(levels, kind="stable"), peak, widths)
        return self._tuning(0, proposal.arrays(), peak, np.array(positions), turn)

    def next_tuning(
        self, stage: int, before: Part, steps: Part, positions: Array, turn: Turn
    ) -> Part:
        proposal = turn.once("proposal", lambda: ParameterProposal.of(before).tuned(steps).arrays())
        centre = np.median(steps["origins"][len(steps["origins"]) // 2 :], axis=0)
        centre = centre if self.space.locate(centre) else positions[0]
        return self._tuning(stage, proposal, centre, positions, turn)

    def _tuning(
        self, stage: int, proposal: Part, centre: Array, positions: Array, turn: Turn
    ) -> Part:
        models = [self._model(point) for point in (centre, *positions[:MOST_PILOTS])]
        rng = turn.carried(generator(self.seed, _PILOT, stage))
        choice = choose_estimator(models, self.space.observations, rng, turn)
        return {**proposal, **choice, "centre": centre, "positions": positions}

    def estimator(self, tuning: Part) -> Estimator:
        return estimator_from(tuning, self._model(tuning["centre"]), self.space.observations)

    def _model(self, point: Array) -> Model:
        place = self.space.locate(point)
        assert place is not None
        return place[0]

    def advance(
        self, tuning: Part, key: Sequence[int], state: Part, steps: int, turn: Turn
    ) -> Part:
        """From a `position`, and within a stage from its `log_z` and `memory` too."""
        space, rng = self.space, turn.carried(generator(self.seed, _STEPS, *key))
        proposal, estimator = ParameterProposal.of(tuning), self.estimator(tuning)
        earlier = turn.kept.get("steps")
        state, left = (earlier, steps - len(earlier["log_z"])) if earlier else (state, steps)
        point = state["position"]
        model, log_prior = self._model(point), space.log_prior(point)
        if "memory" in state:
            current = estimator.resume(model, float(state["log_z"][-1]), state["memory"])
        else:
            current = estimator.estimate(model, rng)
        rows: list[tuple[object, ...]] = []
        while len(rows) < left and not turn.is_over():
            origin, outcome, log_ratio = point, Outcome.INVALID, -math.inf
            move, proposed, log_reversal = proposal.draw(point, rng)
            if place := space.locate(proposed, checked=False):
                try:
                    current, candidate = estimator.compared(current, place[0], rng)
                except InputError:
                    if space.locate(proposed):  # a fault in the model's code, not a refusal
                        raise
                    place = None
            if place:
                log_ratio = candidate.log_z + place[1] - current.log_z - log_prior
                outcome = Outcome.REJECTED if math.isfinite(candidate.log_z) else Outcome.FAILED
                if outcome is Outcome.REJECTED and log_ratio + log_reversal > -rng.exponential():
                    point, log_prior, current, outcome = (
                        proposed,
                        place[1],
                        candidate,
                        Outcome.ACCEPTED,
                    )
            record = origin, proposed, log_ratio, move, outcome is Outcome.ACCEPTED
            rows.append((space.layout.constrain(point), current.log_z, outcome, *record))
        names, columns = ("values", "log_z", "outcomes", *STEP_RECORDS), zip(*rows, strict=True)
        recorded = dict(zip(names, map(np.array, columns), strict=True))
        if earlier:
            recorded = {name: np.concatenate([earlier[name], recorded[name]]) for name in names}
        turn.kept["steps"] = part = {**recorded, "position": point, "memory": current.memory}
        if len(rows) < left:
            raise PausedError
        return part


def review(values: Array, _turn: Turn) -> Part:
    """The worst R-hat and effective size of the draws (C, steps, p)."""
    columns = np.moveaxis(values, -1, 0)
    r_hat, ess = np.array([(mixing.r_hat(c), mixing.effective_size(c)) for c in columns]).T
    return {"r_hat": np.fmin(r_hat.max(), 9), "ess": np.fmax(ess.min(), 1)}
