"""Whatever a link says, each page's settings give a result or an `InputError`."""

from contextlib import suppress

import pytest
from hypothesis import given, strategies as st

from twistlab.app.components.explorer.limits import check_work
from twistlab.app.components.explorer.settings import ExplorerSettings
from twistlab.app.components.model_controls import ModelControls
from twistlab.app.pages.diagnose.settings import DiagnoseSettings
from twistlab.app.pages.inference.page import InferenceView
from twistlab.app.pages.study.page import StudyView
from twistlab.app.pages.teach.views import ANIMATIONS
from twistlab.app.workspace.parameter_text import format_value
from twistlab.app.workspace.settings import keys_of
from twistlab.app.workspace.workspace import SIMULATED
from twistlab.engine import MODELS, InputError
from twistlab.engine.diagnosis.case import check_size, open_case

ODD = [
    *("", " ", "none", "nan", "inf", "-0", "0", "1", "2", "-1", "0.5", "0.999999999999", "64"),
    *("1e308", "-1e308", "5e-324", "1e50", "1e-50", "1e18", "9" * 25, "9" * 400, "9" * 5000),
    *("1,2", "0.1,0.2,0.3", ",", "1,", "1_0", "٣", "²", "−1", "\0", "<b>", "y", "2004", "true"),
]
#: Keeps the simulations short.
LONGEST = 300


def values(parameter):
    sound = [*getattr(parameter, "objects", ()), *(getattr(parameter, "bounds", None) or ())]
    edges = [format_value(value) for value in [parameter.default, *sound]]
    return st.sampled_from(edges) | st.sampled_from(ODD) | st.text(max_size=5)


@st.composite
def queries(draw, keys):
    names = draw(st.lists(st.sampled_from(list(keys)), max_size=6))
    return {name: draw(values(keys[name])) for name in names}


@st.composite
def model_queries(draw, settings, prefix):
    name = draw(st.sampled_from(list(MODELS)))
    own = keys_of(MODELS[name])
    keys = settings(MODELS).own_keys()
    marked = {prefix + key: value for key, value in own.items()}
    return (
        {"model": name, f"{prefix}model": name} | draw(queries(keys)) | draw(queries(own | marked))
    )


@given(model_queries(ExplorerSettings, "data."), st.sampled_from(["0", "1"]))
def test_explore(query, frozen):
    settings, again = ExplorerSettings(), ExplorerSettings()
    settings.read({"frozen": frozen} | query)
    assert again.read(settings.query()) == []
    assert again.query() == settings.query()
    ModelControls(settings)
    with suppress(InputError):
        compile(settings.python(), "copied", "exec")
        model, length = settings.recipe().size()
        check_work(model, length, settings.chosen_methods(), settings.replicates)
        if length <= LONGEST:
            setup = settings.recipe().setup()
            assert (setup.length, setup.model.dimension) == (length, model.dimension)


@given(model_queries(DiagnoseSettings, "true_"), st.sampled_from([{"T": "20"}, {"preset": "nile"}]))
def test_diagnose(query, source):
    settings = DiagnoseSettings(MODELS)
    settings.read(source | query)
    assert DiagnoseSettings(MODELS).read(settings.query()) == []
    with suppress(InputError):
        model, method = settings.chosen_model(), settings.chosen_method()
        check_size(*settings.recipe().size(), method)
        if settings.preset == SIMULATED:
            settings.T = min(settings.T, LONGEST)
        data = settings.recipe().dataset()
        ModelControls(settings).scale_to(data.values)
        open_case(model, data.values, method, settings.target_sd, settings.seed, data.columns, None)


@pytest.mark.parametrize(
    "owner", [StudyView, InferenceView, *(film.Settings for film in ANIMATIONS.values())]
)
@given(data=st.data())
def test_study_inference_and_teach(owner, data):
    settings, again = owner(), owner()
    settings.read(data.draw(queries(settings.own_keys())))
    assert again.read(settings.query()) == []
    assert again.query() == settings.query()
