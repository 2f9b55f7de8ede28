"""The model's fit, and the models that it beat, as JSON and as plain text."""

import math
from collections.abc import Sequence
from typing import Any

from twistlab.app.workspace.recipe import Selection
from twistlab.engine.diagnosis import ModelRanking, ParameterFit
from twistlab.engine.inference import parameter_table, rows_of
from twistlab.engine.model_search import ranking_table

RANKED_BY = "Ranked by log-likelihood in the data's own units, less a penalty for each parameter."


def finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def selection_record(chosen: Selection) -> dict[str, Any]:
    record = {key: getattr(chosen, key) for key in ("transform", "demean", "drop")}
    return record | {"mend": [kind for kind in chosen.mend or () if kind != "none"]}


def fit_record(fit: ParameterFit | None) -> dict[str, Any]:
    """Strict JSON: null stands for a standard error that there is none of."""
    if fit is None:
        return {}
    return {
        "standard_errors": finite(fit.standard_errors),
        "at_boundary": list(fit.boundaries),
        "not_fitted": [row.parameter for row in rows_of(fit) if not row.fitted],
    }


def ranking_record(ranking: ModelRanking | None) -> dict[str, Any]:
    if ranking is None:
        return {}
    candidates = [
        {
            "model": each.name,
            "description": each.describe(),
            **{
                key: getattr(each, key) for key in ("transform", "demean", "drop", "log_z", "score")
            },
            "parameters": each.model.values(),
            "parameter_count": each.parameters,
            "reason": ranking.reason(each),
        }
        for each in ranking.candidates
    ]
    alone = [own.best.describe() for own in ranking.alone]
    return {"candidates": candidates} | ({"series_models": alone} if alone else {})


def parameters_text(fit: ParameterFit, series: Sequence[str]) -> str:
    return "\n".join(["Fitted parameters", *_aligned(parameter_table(fit, series))])


def ranking_text(ranking: ModelRanking) -> str:
    return "\n".join(["Models tried", *_aligned(ranking_table(ranking)), f"   {RANKED_BY}"])


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Three columns, of which the middle one has the numbers."""
    first, second, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [f"   {a:{first}}  {b:>{second}}  {c}".rstrip() for a, b, c in rows]
