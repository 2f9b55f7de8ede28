"""A model's names for its states and series reach plots and exports."""

import pytest

from twistlab.engine import (
    Bearings,
    InputError,
    Linear,
    Structural,
    estimate_states,
    run,
    simulate,
)
from twistlab.engine.models import state_label


class Named(Linear):
    state_names = ("prey", "predators")
    series_names = ("hares", "lynx")


def test_they_name_the_columns():
    simulation = simulate(Named(dimension=2), 6)
    assert {"state[prey]", "observation[lynx]"} <= set(simulation.to_dataframe())
    table = estimate_states(Named(), simulation.observations).to_dataframe()
    assert {"smoothed_mean[predators]", "observed[hares]"} <= set(table)


def test_built_in_models_have_names_in_plots_and_keep_their_numbered_columns():
    model = Structural(slope=True, season=3)
    assert [state_label(model, i) for i in range(4)] == ["level", "slope", "season 1", "season 2"]
    assert "state[4]" in simulate(Bearings(), 3).to_dataframe()


def test_the_wrong_number_of_names_is_refused_unless_they_were_inherited():
    with pytest.raises(InputError, match="state_names needs 1 different names"):
        run(Named(), [0.1, 0.2])
    assert state_label(type("Heir", (Named,), {})(), 0) == "state x"
