import numpy as np
import param

from twistlab.app.components.explorer.settings import ExplorerSettings
from twistlab.app.components.model_controls import ModelControls
from twistlab.app.components.widgets.controls import Slider
from twistlab.app.components.widgets.text import markdown_to_html
from twistlab.app.style.palette import METHOD_COLOURS, METHOD_MARKERS
from twistlab.engine import METHODS, LocalLevel, Nonlinear, Volatility


def test_the_box_takes_valid_values_beyond_the_slider_and_explains_the_rest():
    slider = Slider(Nonlinear.param.sigma_y)
    slider.text = "250.125"
    assert (slider.value, slider.problem) == (250.125, "")
    slider.text = "-1"
    assert slider.value == 250.125 and "at least" in slider.problem


def controls_of(model):
    settings = ExplorerSettings({"own": type(model)}, parameters=model.values())
    return settings, ModelControls(settings)


def test_unset_and_per_coordinate_values_have_controls():
    settings, controls = controls_of(Volatility(dimension=2))
    controls.widgets["m"].text = "-7, -8.5"
    assert settings.chosen_model().m == (-7, -8.5)
    controls.widgets["m"].text = ""
    assert settings.chosen_model().m is None
    settings.parameters = {"alpha": 0.5}
    assert controls.widgets["alpha"].text == "0.5"


def test_sliders_in_the_datas_units_follow_its_scale():
    (settings, controls), changes = controls_of(LocalLevel(sigma_x=38, sigma_y=123)), []
    settings.param.watch(changes.append, "parameters")
    controls.scale_to(np.random.default_rng(0).normal(900, 170, (100, 1)))
    noise, level = controls.widgets["sigma_y"], controls.widgets["initial_mean"]
    assert 1 < noise.start < 20 and 200 < noise.end < 1000
    assert level.start < 500 and level.end > 1300
    assert not changes


def test_a_plain_param_number_gets_a_slider_inside_its_bounds():
    class Own(Nonlinear):
        free = param.Number(2.0)
        share = param.Number(0.5, bounds=(0, 1), inclusive_bounds=(False, False))

    widgets = controls_of(Own())[1].widgets
    assert widgets["free"].start < 2 < widgets["free"].end
    assert 0 < widgets["share"].start < widgets["share"].end < 1


def test_markdown_runs_and_fetches_nothing():
    html = markdown_to_html("<img src=x onerror=alert(1)> ![](x.png) [a](javascript:alert(1)) *b*")
    assert "<img" not in html and 'href="javascript' not in html and "<em>b</em>" in html


def test_every_method_has_a_look_of_its_own():
    for looks in (METHOD_COLOURS, METHOD_MARKERS):
        assert len({looks[name] for name in METHODS}) == len(METHODS)
