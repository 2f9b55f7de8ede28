import numpy as np
import param
import pytest

from twistlab.app.components.explorer.limits import check_work
from twistlab.app.components.explorer.settings import ExplorerSettings
from twistlab.app.pages.explore import ExplorePageSettings
from twistlab.engine import MODELS, InputError, Nonlinear, run, simulate


def read(models=MODELS, **query):
    settings = ExplorerSettings(models)
    assert settings.read(query) == []
    return settings


def observations(settings):
    return settings.recipe().setup().observations


VIEWS = [
    {"model": "nonlinear", "sigma_x": "0.33166247903554", "T": "12", "data_seed": "4294967296"},
    {"model": "linear", "T": "9", "dimension": "2", "alpha": "0.5,0.25", "ess_threshold": "0.5"},
    {
        "model": "poisson",
        "T": "9",
        "frozen": "1",
        "mean": "3",
        "data.model": "poisson",
        "tempering": "0",
    },
    {"model": "local-level", "preset": "nile", "sigma_y": "100", "train_particles": "20"},
]


@pytest.mark.parametrize("query", VIEWS)
def test_a_link_restores_the_view(query):
    assert read(**query).query() == query


@pytest.mark.parametrize("query", VIEWS)
def test_the_copied_python_gives_the_pages_numbers(query, capsys):
    settings = read(**query, N="32", L="2", replicates="3", seed="5", methods="bootstrap,guarded")
    exec(settings.python(), names := {})
    scene = settings.recipe().setup()
    ours = run(
        scene.model,
        scene.observations,
        settings.chosen_method("guarded").normalised(),
        replicates=3,
        seed=5,
    )
    np.testing.assert_array_equal(names["result"].log_z, ours.log_z)
    assert f"guarded: mean {ours.log_z.mean():.4f}" in capsys.readouterr().out


def test_a_link_from_a_study_gives_that_very_dataset():
    expected = simulate(Nonlinear(sigma_x=0.33166247903554), 12, 2**32).observations
    np.testing.assert_array_equal(observations(read(**VIEWS[0])), expected)


def test_frozen_data_stay_while_the_model_moves():
    settings = read(sigma_y="0.3")
    before = observations(settings)
    settings.choose("frozen", True)
    settings.parameters = settings.parameters | {"sigma_y": 0.9}
    np.testing.assert_array_equal(observations(settings), before)
    assert settings.recipe().model.sigma_y == 0.9
    settings.choose("frozen", False)
    assert not np.array_equal(observations(settings), before)


def test_a_preset_brings_its_model_and_another_model_leaves_it():
    settings = read()
    settings.choose("preset", "nile")
    assert (settings.model, round(settings.parameters["sigma_y"])) == ("local-level", 123)
    settings.choose("model", "growth")
    assert settings.query() == {"model": "growth"}


def test_a_models_parameter_may_share_a_name_with_a_setting():
    class Own(Nonlinear):
        T = param.Number(1.0)

    query = {"model": "Own", "T": "20", "model.T": "2.5"}
    settings = read({"Own": Own}, **query)
    assert (settings.T, settings.parameters["T"], settings.query()) == (20, 2.5, query)
    assert settings.recipe().setup().model.T == 2.5
    assert ExplorerSettings().model == "nonlinear"


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"N": "100000"}, "limit is 1.2 GB"),
        ({"N": "16000", "replicates": "1000"}, "limit is 20 min of one core"),
        ({"model": "linear", "dimension": "40"}, "limit is 16"),
    ],
)
def test_too_much_work_is_refused_with_the_limit(query, message):
    settings = read(**query)
    methods = [settings.chosen_method(name).normalised() for name in settings.methods]
    with pytest.raises(InputError, match=message):
        check_work(*settings.recipe().size(), methods, settings.replicates)


def test_a_released_link_may_name_a_parameter_like_a_newer_key():
    class Begun(Nonlinear):
        start = param.Number(1.0)

    settings = ExplorePageSettings({"begun": Begun})
    assert settings.read({"model": "begun", "start": "3"}) == []
    assert (settings.chosen_model().start, settings.start) == (3, "")
    settings.param.update(start="5", parameters={})
    settings.read(settings.query())
    assert (settings.chosen_model().start, settings.start) == (1, "5")
