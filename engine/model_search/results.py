"""What `find_model` returns, and why each model lost."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from twistlab.engine.inference.parameter_fit import ParameterFit
from twistlab.engine.models import (
    MODELS,
    Binomial,
    Linear,
    Model,
    Poisson,
    Structural,
    Volatility,
)
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.display import Displayed, Overview, dataframe
from twistlab.engine.support.errors import Note
from twistlab.engine.support.wording import BLANK, count, fixed, listed

if TYPE_CHECKING:
    import pandas as pd

#: Scores closer than this tell two models apart no better than chance.
TIE = 2.0
_SCALES = {"none": "", "log": " on logs", "log-returns": " on log returns"}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model and a transform that were tried.

    Attributes:
        model: with its fitted values.
        transform: "none", "log" or "log-returns".
        demean: whether the mean is subtracted after that.
        drop: the rows that go before it: "none", or the "empty" ones.
        log_z: the log-likelihood of the data in their own units, given their first few values.
        parameters: how many were fitted or chosen.
        score: `log_z`, less log log n for each parameter, where n is the number of values.
        failure: why it could not be fitted, if so. Its score is then −∞.
        mend: the kinds of fault that are mended in the data before it sees them.
    """

    model: Model
    transform: str
    demean: bool
    drop: str
    log_z: float
    parameters: int
    score: float
    failure: str = ""
    mend: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The model's key in `MODELS`."""
        return next(name for name, kind in MODELS.items() if kind is type(self.model))

    def describe(self) -> str:
        """As in "structural (trend, season 12) on logs"."""
        model, parts = self.model, []
        if isinstance(model, Structural):
            parts += [model.observation] * (model.observation != "gaussian")
            parts += ["trend"] * model.slope + [f"season {model.season}"] * bool(model.season)
        elif isinstance(model, Binomial):
            parts.append(count(model.trials, "trial"))
        return self.name + f" ({', '.join(parts)})" * bool(parts) + _SCALES[self.transform]


@dataclass(frozen=True, eq=False)
class ModelRanking(Displayed):
    """The models that were tried on a series, and the best of them, ready to use.

    Attributes:
        candidates: best first.
        fit: of the best, to the `observations`. None while the search is under way.
        observations: (T, k), the data as the best model sees them. It is an array that has the
            data's names and dates with it, and the way back to their units.
        notes: of the kinds "first-steps", "time-limit" and "each-alone".
        alone: each series' own ranking, if there are several and one of them has a trend or a
            season. `diagnose` and `forecast` then use those models.
    """

    candidates: tuple[Candidate, ...]
    fit: ParameterFit | None
    observations: Array
    notes: tuple[Note, ...]
    alone: tuple["ModelRanking", ...] = ()

    @property
    def best(self) -> Candidate:
        """The one with the highest score."""
        return self.candidates[0]

    @property
    def model(self) -> Model:
        """The best model, fitted."""
        return self.best.model if self.fit is None else self.fit.model

    def reason(self, candidate: Candidate) -> str:
        """Why this `candidate` lost, in a few words. Empty for the best."""
        best = self.best
        if candidate is best or candidate.failure:
            return candidate.failure
        if best.score - candidate.score < TIE:
            return "about as good"
        if candidate.parameters > best.parameters and candidate.log_z > best.log_z - TIE:
            return "its extra parameters gain too little"
        if lacking := [f for f in features(best.model) if f not in features(candidate.model)]:
            return f"the data have {listed(lacking)}"
        if replace(candidate, transform=best.transform).describe() == best.describe():
            return (
                f"the data suit {'logs' if best.transform == 'log' else 'their own scale'} better"
            )
        return "predicts the data less well"

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each `candidate`, best first, with its attributes and the `reason`."""
        each = self.candidates
        plain = "name", "transform", "demean", "drop", "log_z", "parameters", "score"
        columns = {"candidate": [c.describe() for c in each]}
        columns |= {key: [getattr(c, key) for c in each] for key in plain}
        return dataframe(columns | {"reason": list(map(self.reason, each))}, "candidate")

    def _overview(self) -> Overview:
        headings, *rows = ranking_table(self)
        title = f"ModelRanking: {self.best.describe()} is the best of {len(self.candidates)}"
        table = dict(zip(headings, zip(*rows, strict=True), strict=True))
        return Overview(title, {"model": repr(self.model)}, table, self.notes)


def ranking_table(ranking: ModelRanking) -> list[list[str]]:
    """In words, under a row of headings."""

    def row(each: Candidate) -> list[str]:
        behind = ranking.best.score - each.score
        gap = fixed(behind, 1) if math.isfinite(behind) else BLANK
        return [each.describe(), gap if behind else "best", ranking.reason(each)]

    return [["model", "behind by", "why it lost"], *map(row, ranking.candidates)]


def features(model: Model) -> list[str]:
    """What a model finds in the data that a local level would not."""
    if isinstance(model, Structural):
        tails = {"student": ["heavy tails"], "negative-binomial": ["more spread than Poisson's"]}
        season = [f"a season of {model.season}"] * bool(model.season)
        return ["a trend"] * model.slope + season + tails.get(model.observation, [])
    if isinstance(model, Volatility):
        return ["a changing volatility"]
    pull = ["a pull towards their mean"] * isinstance(model, Linear | Poisson | Binomial)
    return ["a ceiling"] * isinstance(model, Binomial) + pull
