"""The work goes from any page to any other, unchanged."""

from itertools import product

import numpy as np
import pytest

from twistlab.app.components import context
from twistlab.app.pages.diagnose.settings import DiagnoseSettings
from twistlab.app.pages.explore import ExplorePageSettings
from twistlab.app.pages.inference.live import LiveChains
from twistlab.app.tables import ReadOptions
from twistlab.app.workspace.carried import Carried
from twistlab.app.workspace.recipe import Selection
from twistlab.app.workspace.sources import DataFile
from twistlab.engine import MODELS, InputError, Linear

PAGES = DiagnoseSettings, ExplorePageSettings, LiveChains
ROWS = "".join(f"{1990 + t};{t + 1},5;{40 - t}\n" for t in range(30))
FILE = DataFile("y.csv", f"year;a, b;c\n{ROWS}".encode(), ReadOptions(decimal="comma"))


def opened(page, query=(), file=None):
    settings = page(MODELS)
    assert settings.read(dict(query)) == []
    if file is not None:
        settings.take_file(file, file.load())
    return settings


def fitted(page):
    settings = opened(page, {"model": "linear"}, FILE)
    settings.param.update(columns=("a, b",), transform="log", start="1992", gaps=("a, b@1995",))
    settings.take_fit(Linear(alpha=1 / 3, sigma_y=0.1 + 0.2))
    return settings


@pytest.mark.parametrize(("source", "target"), list(product(PAGES, repeat=2)))
def test_a_file_its_choices_and_its_fit_travel(source, target):
    before = fitted(source)
    after = opened(target, Carried.of(before).query())
    assert (after.has_data, after.awaited) == (False, FILE.key)
    reloaded = opened(target, after.query(), FILE)
    assert reloaded.is_fitted()
    assert reloaded.chosen_model().values() == before.chosen_model().values()
    assert reloaded.selection() == before.selection()


@pytest.mark.parametrize("target", PAGES)
@pytest.mark.parametrize(
    ("source", "query"),
    [
        (DiagnoseSettings, {"preset": "nile", "model": "linear", "end": "1900"}),
        (DiagnoseSettings, {"model": "local-level", "T": "9", "true_model": "linear"}),
        (ExplorePageSettings, {"alpha": "0.5", "frozen": "1", "data.alpha": "0.2", "T": "7"}),
        (ExplorePageSettings, {"model": "poisson", "data_seed": "3"}),
        (LiveChains, {}),
    ],
)
def test_examples_and_simulations_travel(source, query, target):
    before = opened(source, query)
    after = opened(target, Carried.of(before).query())
    assert repr(after.chosen_model()) == repr(before.chosen_model())
    np.testing.assert_array_equal(after.recipe().select(), before.recipe().select())


def test_a_model_that_nobody_chose_stays_unchosen():
    dropped = opened(ExplorePageSettings, {"model": "nonlinear"}, FILE)
    assert not opened(DiagnoseSettings, Carried.of(dropped).query()).model_is_chosen
    dropped.choose("model", "nonlinear")
    assert opened(DiagnoseSettings, Carried.of(dropped).query()).model_is_chosen


def test_another_file_than_the_links_is_not_fitted_and_keeps_what_applies():
    link = fitted(DiagnoseSettings).query()
    copy = opened(DiagnoseSettings, link, DataFile("y.csv", FILE.content.replace(b"\n", b"\r\n")))
    assert (copy.is_fitted(), copy.start, copy.columns) == (False, "1992", ("a, b",))
    other = opened(DiagnoseSettings, link, DataFile("z.csv", b"z\n1\n2\n"))
    assert (other.is_fitted(), other.selection()) == (False, Selection(transform="log"))


def test_restoring_a_snapshot_is_one_change_and_brings_the_fit_back():
    settings, changes = fitted(DiagnoseSettings), []
    snapshot, query = settings.snapshot(), settings.query()
    settings.drop = "stale"
    assert not settings.is_fitted()
    settings.choose("preset", "ecb")
    settings.param.watch(lambda *events: changes.append(events), list(settings.param))
    settings.restore(snapshot)
    assert (len(changes), settings.is_fitted(), settings.query()) == (1, True, query)


@pytest.mark.parametrize("page", [ExplorePageSettings, LiveChains])
def test_a_long_file_is_cut_for_the_page_but_travels_whole(page):
    values = np.arange(1.0, 40_001)
    file = DataFile("long.csv", "\n".join(map(str, np.sin(values))).encode())
    settings = opened(page, {"file": file.digest, "model": "linear", "start": "11"}, file)
    model, length = settings.recipe().size()
    settings.check_size(model, length)
    assert 50 <= length < 39_990
    np.testing.assert_allclose(
        settings.recipe().select().values[:, 0], np.sin(values[10:][:length])
    )
    assert "end" not in Carried.of(settings).query()


def test_the_server_holds_only_so_much_for_all_its_visitors():
    site, most = context.Site(None, MODELS), context.MAX_HELD_BYTES
    first, second = (context.Context(site, {}, context.Pacer()) for _ in range(2))
    first.hold_file(most - 10)
    first.hold_file(most - 5)  # in place of the last
    with pytest.raises(InputError, match="limit of 1,000 MB"):
        second.hold_file(6)
    first.close()
    second.hold_file(most)
    assert (first.memo, list(site.held.values())) == (None, [most])
