"""axe-core finds nothing serious on any page, and every chart has a name and a description."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

#: Each page's link, and a text that shows once it is complete.
PAGES = {
    "?T=20&N=64&replicates=2&methods=bootstrap,forward": "2 replicates",
    "diagnose?model=local-level&T=12&data_seed=2&N=64": "The twist at",
    "study": "Dataset by dataset",
    "inference": "Posterior and prior",
    "teach?lesson=1-collapse": "Copy as Python",
}
ALL_DESCRIBED = """() => [...Bokeh.index.all_views()]
  .filter((view) => view.canvas_view)
  .map((view) => view.canvas_view.events_el)
  .every((chart) => chart.role === "img" && chart.ariaLabel && chart.ariaDescription)"""


def serious_faults(page, **options):
    found = Axe().run(page, options={"resultTypes": ["violations"], **options})
    return [
        f"{violation['id']}: {node['html'][:200]} {node['failureSummary']}"
        for violation in found.response["violations"]
        if violation["impact"] in ("serious", "critical")
        for node in violation["nodes"]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("link", PAGES, ids=lambda link: link.partition("?")[0] or "explore")
def test_nothing_serious_in_light_or_dark(page, server, link):
    page.goto(server.url + link)
    expect(page.get_by_text(PAGES[link]).first).to_be_visible()
    expect(page.get_by_role("img").first).to_be_visible()
    page.wait_for_function(ALL_DESCRIBED)
    light = serious_faults(page)
    page.get_by_role("button", name="Dark theme").click()
    assert light + serious_faults(page, runOnly=["cat.color"]) == []
