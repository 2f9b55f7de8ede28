"""Chains as tables and summaries."""

import numpy as np
import pytest
from scipy import stats

from twistlab.engine import Linear, Method, pmmh
from twistlab.engine.inference import Chains, Outcome


def chains_of(values, columns):
    shape = values.shape[:2]
    outcomes = np.arange(np.prod(shape)).reshape(shape) % len(Outcome)
    return Chains(columns, values, -values[..., 0], outcomes, np.full(shape, np.nan), 1.0)


def test_the_summary_of_independent_normal_draws():
    draws = np.random.default_rng(0).normal([1200, 0], [30, 1], (4, 2500, 2))
    chains = chains_of(draws, ("level", "<b>"))
    row = chains.summary().loc["level"]
    expected = [1200, 30, *stats.norm(1200, 30).ppf([0.025, 0.5, 0.975])]
    assert row[:5].tolist() == pytest.approx(expected, abs=4 * 0.8)  # a tail quantile's error: 0.8
    assert row[["ess", "r_hat"]].tolist() == [chains.ess[0], chains.r_hat[0]]
    assert "1200" in repr(chains)
    assert len(repr(chains).splitlines()) == 6
    assert "&lt;b&gt;" in chains._repr_html_()


def test_one_row_a_step_keeps_a_parameter_called_step():
    chains = chains_of(np.arange(12.0).reshape(2, 3, 2), ("alpha", "step"))
    table = chains.to_dataframe()
    assert list(table) == ["alpha", "step_", "log_z", "outcome", "probe_variance"]
    assert table.loc[(2, 1)].tolist()[:4] == [6, 7, -6, "failed"]
    assert "too short to judge" in repr(chains)


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_is_logged_only_if_asked_for(progress, capsys):
    method = Method("bootstrap", particles=8)
    pmmh(Linear(), [1.0], method, steps=4, chains=2, progress=progress)
    lines = capsys.readouterr().err.splitlines()
    assert [line.partition(",")[0] for line in lines] == ["PMMH: 16%", "PMMH: 100%"] * bool(
        progress
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_labels_each_coordinate_as_we_do():
    import arviz

    draws = np.random.default_rng(0).normal([1, 2, 3, 4], 0.01, (2, 50, 4))
    chains = chains_of(draws, ("m[1]", "m[2]", "rho", "beta[2]"))
    means = arviz.summary(chains.to_arviz())["mean"].astype(float)
    assert means.to_dict() == pytest.approx(chains.summary()["mean"].to_dict(), abs=0.01)
