"""What the page's figures show, in words, for those who cannot see them."""

import numpy as np

from twistlab.engine import States
from twistlab.engine.diagnosis import Diagnosis
from twistlab.engine.diagnosis.trials import shares
from twistlab.engine.wording import count, figure, to_scale


def timeline_text(diagnosis: Diagnosis, series: int) -> str:
    steps, residuals = diagnosis.steps, diagnosis.residuals[:, series]
    sentences = [
        f"{diagnosis.names[series]} over {count(len(steps), 'step')}, its residuals, and each "
        "step's share of the variance of log Ẑ."
    ]
    if not np.isnan(residuals).all():
        row = int(np.nanargmax(np.abs(residuals)))
        sentences.append(
            f"The largest residual is {figure(residuals[row])}, at {diagnosis.label(steps[row])}."
        )
    parts = shares(diagnosis.variance_by_step)
    if parts.max() > 0:
        step = diagnosis.label(steps[int(parts.argmax())])
        sentences.append(f"The largest share is {parts.max():.0%}, at {step}.")
    return " ".join(sentences)


def states_text(states: States, series: int) -> str:
    last, name = len(states.observations) - 1, states.names[series]
    sentences = [
        f"The hidden {states.quantity or 'state'} of {name}, and its predictions, with 90% bands."
    ]
    laws = {f"At the last step the {states.quantity} is": (states.smoothed_quantity, last)}
    if states.forecast:
        ahead = f"The forecast {count(states.forecast, 'step')} ahead is"
        laws[ahead] = states.original_predicted, -1
    for words, (law, row) in laws.items():
        if law is not None and np.isfinite(values := law.quantiles[::2, row, series]).all():
            low, median, high = (to_scale(each, values[2] - values[0]) for each in values)
            sentences.append(f"{words} {median}, between {low} and {high}.")
    return " ".join(sentences)
