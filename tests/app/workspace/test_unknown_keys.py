"""A key that no part of a page reads is named, and no other is."""

import json
from pathlib import Path
from urllib.parse import parse_qsl

import pytest

from twistlab.app.components.explorer.settings import ExplorerSettings
from twistlab.app.pages.diagnose.settings import DiagnoseSettings
from twistlab.app.pages.explore import ExplorePageSettings
from twistlab.app.pages.inference.live import LiveChains
from twistlab.app.pages.study.page import StudyView
from twistlab.app.pages.teach.views import ANIMATIONS
from twistlab.app.workspace.carried import Carried
from twistlab.app.workspace.unknown_keys import unknown_keys

PAGES = {"": ExplorePageSettings, "diagnose": DiagnoseSettings, "inference": LiveChains}
RELEASES = sorted((Path(__file__).parents[2] / "release").glob("*.json"))


def problems(link):
    page, _, text = link.partition("?")
    query = dict(parse_qsl(text))
    if page == "study":
        return unknown_keys(query, StudyView().own_keys())
    if page == "teach":
        animation = ANIMATIONS.get(query.get("view"))
        return (animation.Settings if animation else ExplorerSettings)().read(query)
    return PAGES[page]().read(query)


@pytest.mark.parametrize(
    ("link", "key", "meant"),
    [
        ("?sigmay=0.1", "sigmay", "sigma_y"),
        ("?method=forward", "method", "methods"),
        ("?n=64", "n", "N"),
        ("?frozen=1&data.alhpa=0.5", "data.alhpa", "data.alpha"),
        ("diagnose?model=linear&model.rh=0", "model.rh", "model.rho"),
        ("diagnose?file=abc&read.decimals=,", "read.decimals", "read.decimal"),
        ("inference?chain=2", "chain", "chains"),
        ("study?iterations=2", "iterations", "iteration"),
        ("teach?view=lattice&frames=2", "frames", "frame"),
    ],
)
def test_a_misspelt_key_is_named_with_the_nearest(link, key, meant):
    message = f"Ignored {key} in the link: there is no such key. Did you mean {meant}?"
    assert problems(link) == [message]


def test_another_models_parameter():
    message = "Ignored alpha in the link: the model growth has no such parameter."
    assert problems("?model=growth&alpha=0.5") == [message]


def test_many_long_keys_make_a_short_message():
    found = problems("?" + "&".join(f"{'z' * 500}{number}=1" for number in range(40)))
    assert found[0] == f"Ignored {'z' * 30}… in the link: there is no such key."
    assert found[5:] == ["Ignored 35 more unknown keys."]


def test_the_rest_of_the_link_holds():
    settings = DiagnoseSettings()
    assert settings.read({"preset": "nile", "sigma_y": "100", "fitted": "1", "oops": "1"})
    assert settings.is_fitted() and settings.parameters["sigma_y"] == 100


@pytest.mark.parametrize(
    "link",
    [
        *(link for file in RELEASES for link in json.loads(file.read_bytes())["links"]),
        "?theme=dark&present=1&utm_source=mail",
        "?file=abc&read.decimal=comma&chosen=0&fitted=1",
        "teach?lesson=1-collapse&step=2&answer=1&view=explore&N=64",
    ],
)
def test_no_false_alarm(link):
    assert problems(link) == []


@pytest.mark.parametrize("page", PAGES.values())
def test_carried_and_saved_work_raise_no_alarm(page):
    explore = ExplorePageSettings()
    keys = "model=growth&sigma_y=2&frozen=1&data.model=linear&data.rho=0.1&tempering=0&N=64"
    assert explore.read(dict(parse_qsl(keys))) == []
    work = Carried.of(explore)
    saved = work.filter_query() if page is DiagnoseSettings else {}
    assert page().read(work.query() | saved) == page().take_work(work.query()) == []
    assert Carried().read(work.query() | {"of_a_later_version": "1"}) == []
