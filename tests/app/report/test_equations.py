"""The equations on show are read back as arithmetic, and held against the models' own code."""

import html
import re

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import expit

from twistlab.app.report.equations import equations_html
from twistlab.engine import MODELS, Bearings, Linear, Lorenz96, Nonlinear, Structural
from twistlab.engine.models import Real

NAMES = {
    "exp": np.exp,
    "cos": np.cos,
    "sqrt": np.sqrt,
    "logistic": expit,
    "vector": lambda *entries: np.array(entries),
    "total": np.sum,
    "Poisson": stats.poisson,
    "Binomial": stats.binom,
    "NegBin": lambda mean, size: stats.nbinom(size, size / (size + mean)),
}
SPELLINGS = [
    (r"<b>\((.*?)\)</b>", r"vector(\1)"),
    (r"<sub>(.*?)</sub>", lambda match: re.sub(r"<.*?>|t|−|\+", "", match[1])),  # x_(t−1) is x1
    (r"<.*?>|mean |dispersion | ·", ""),
    (r"√([\d.]+|vector\(.*?\))", r"sqrt(\1)"),
    (r"Σ (.*? u)", r"total(\1)"),
    ("−", "-"),
    ("²", "**2"),
    ("[′″]", ""),
    (r"(?<=[\w)]) (?=[\w(])", "*"),
]


def phrases(model):
    return re.findall(r'<span class="equation">(.*?)</span>', equations_html(model))


def text(model):
    return html.unescape(re.sub("<.*?>", "", " | ".join(phrases(model))))


def value(model, symbol, **known):
    """The right side of the equation for `symbol` at time t."""
    left = rf"<i>{symbol}</i><sub><i>t</i></sub> [=~] (.*?)(?: at .*)?$"
    [source] = [match[1] for each in phrases(model) if (match := re.search(left, each))]
    for pattern, replacement in SPELLINGS:
        source = re.sub(pattern, replacement, source)
    return eval(source, NAMES | known)


def assert_emission(model, state, law=stats.norm, **known):
    shown, y = value(model, "y", δ=0.0, **known), np.full(model.series, 3.0)
    if hasattr(shown, "logpmf"):
        density = shown.logpmf(y)
    else:
        density = law(loc=shown, scale=value(model, "y", δ=1.0, **known) - shown).logpdf(y)
    assert density == pytest.approx(model.log_emission(state, y, 2))


@pytest.mark.parametrize("name", MODELS)
def test_every_built_in_model_has_equations(name):
    shown = text(MODELS[name]())
    assert re.search("yt [=~]", shown) and not {"$", "_"} & set(shown)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("nonlinear", {"alpha": -0.5}),
        ("linear", {}),
        ("linear", {"mean": -2.0}),
        ("linear", {"dimension": 2, "alpha": (0.9, -0.2), "mean": (1, -1), "sigma_y": (1, 2)}),
        ("local-level", {}),
        ("volatility", {"m": -1.5}),
        ("volatility", {"dimension": 2, "m": 0.0, "sigma2": (0.1, 0.4)}),
        ("binomial", {"mean": 1.0, "trials": 7}),
        ("poisson", {}),
        ("growth", {"sigma_x": 3.0}),
        ("ricker", {}),
    ],
)
def test_the_equations_are_the_models(name, values):
    model = MODELS[name](**values)
    x = np.linspace(0.7, 1.3, model.dimension)
    mean, moved = (value(model, "x", x1=x, t=5, ε=noise) for noise in (0, 1))
    assert mean == pytest.approx(model.transition_mean(x, 5))
    assert (moved - mean) ** 2 == pytest.approx(
        np.diag(np.atleast_2d(model.transition_covariance()))
    )
    assert_emission(model, x, x=x)


@pytest.mark.parametrize("observation", Structural.param.observation.objects)
@pytest.mark.parametrize(("season", "beta"), [(2, -0.5), (3, (0.5, -1.0)), (4, 0.25)])
def test_structural(observation, season, beta):
    u = np.array([[0.0, 0.0], [0.3, 0.9]])[:, : min(season - 1, 2)]
    model = Structural(observation=observation, slope=True, season=season, beta=beta).given(u)
    x = np.linspace(0.2, 0.9, model.dimension)
    before = dict(zip(("l1", "b1", "s1", "s2", "s3"), x, strict=False))
    mean, moved = (np.array([value(model, s, ε=e, **before) for s in "lbs"]) for e in (0, 1))
    assert mean == pytest.approx(model.transition_mean(x, 2)[:3])
    assert (moved - mean) ** 2 == pytest.approx(model.transition_covariance()[:3])
    student = "Student(4)" in text(model)
    law = (lambda **place: stats.t(4, **place)) if student else stats.norm
    assert_emission(model, x, law, l=x[0], s=x[2], u=u[1])


def test_seasons_in_words():
    assert "season" not in text(Structural(season=1))
    assert "−st−1 − … − st−11 + 0.02" in text(Structural(season=12))
    assert "2 waves of period 4" in text(Structural(season=4, harmonics=5))


def test_bearings():
    model, x = Bearings(sigma_x=0.5), np.array([1.0, 0.2, 2.0, -0.3])
    mean, moved = (
        np.ravel([value(model, s, p1=x[::2], v1=x[1::2], ε=e) for s in "pv"], "F") for e in (0, 1)
    )
    assert mean == pytest.approx(model.transition_mean(x, 2))
    east = (moved - mean)[:2]
    assert np.outer(east, east) == pytest.approx(model.transition_covariance()[:2, :2])
    assert_emission(model, x, p=x[::2], angle=lambda p: np.arctan2(p[1], p[0]))


def test_lorenz96():
    model, x = Lorenz96(forcing=5.0), np.sin(np.arange(8.0))
    assert "ẋi = (xi+1 − xi−2) xi−1 − xi + 5" in text(model)
    assert "1 in 2 of the 8" in text(model)

    def flow(start, time):
        def velocity(_, x):
            return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 5

        return solve_ivp(velocity, (0, time), start, rtol=1e-8).y[:, -1]

    shown = value(model, "x", flow=flow, x1=x, ε=1)
    assert shown == pytest.approx(model.transition_mean(x, 2) + model.sigma_x, abs=1e-4)
    assert_emission(model, x, x=x[::2])


def test_values_are_short():
    shown = text(Linear(dimension=6, alpha=0.99999, sigma_x=2 / 3, sigma_y=(1, 2, 3, 4, 5, 6)))
    assert "0.99999 xt−1 + 0.6667 εt" in shown and "(1, 2, 3, 4, …) δt" in shown


def test_a_subclass_is_not_given_its_parents_equations():
    class Shifted(Nonlinear):
        """Moves <b>up</b> & on.

        More words.
        """

        shift = Real(-2.0)

    class Bare(Nonlinear):
        pass

    assert phrases(Shifted())[0] == "Moves &lt;b&gt;up&lt;/b&gt; &amp; on."
    assert "shift = <b>−2</b>" in phrases(Shifted())
    assert text(Bare()) == "Bare | alpha = 0.95 | sigma_x = 0.3 | sigma_y = 0.15"
