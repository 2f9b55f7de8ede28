"""The Teach page, as a student and a lecturer use it."""

import re
from urllib.parse import parse_qsl, urlsplit
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.app.pages.teach.test_lessons import GOOD
from twistlab.app.components.widgets.glossary import glossary
from twistlab.app.pages.teach.lessons import read_library

pytestmark = pytest.mark.slow


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def query_of(page):
    return dict(parse_qsl(urlsplit(page.url).query))


def unnamed_controls(page):
    unnamed = r"^\s*- (?:button|slider|textbox|combobox|link|switch|checkbox)(?::.*)?$"
    return re.findall(unnamed, page.locator("body").aria_snapshot(), re.MULTILINE)


def test_the_contents_lead_into_a_lesson_which_marks_an_answer_and_leads_on(page, server):
    first, second, *_ = read_library().lessons.values()
    page.goto(server.url + "teach")
    page.get_by_role("link", name=first.title).click()
    page.get_by_role("button", name=f"Step {len(first.steps)}:").click()
    prediction = first.steps[-1].prediction
    for choice in (1, prediction.right):
        expect(page.locator(".explanation, .right")).to_have_count(0)
        page.locator(".choices button").nth(choice - 1).click()
        expect(page.locator(".right span")).to_have_text(prediction.choices[prediction.right - 1])
        assert page.locator(".wrong").count() == (choice != prediction.right)
        if choice != prediction.right:
            button(page, "Back").click()
    page.get_by_role("link", name="Next lesson").click()
    expect(page.get_by_role("heading", name=second.steps[0].title)).to_be_visible()


def test_the_step_through_works_from_the_keyboard_and_its_link_restores_it(new_page, server):
    page = new_page()
    page.goto(server.url + "teach?view=steps&method=forward&T=2&L=1&N=999")
    phase, formula = page.locator("li[aria-current]"), page.locator(".formula [role=img]")
    expect(phase).to_have_text("Train")
    expect(page.get_by_role("alert").filter(has_text="Ignored N=999")).to_be_visible()
    for key, name in [("ArrowRight", "Fit"), ("ArrowRight", "Redraw"), ("ArrowLeft", "Fit")]:
        page.keyboard.press(key)
        expect(phase).to_have_text(name)
    expect(formula).to_have_attribute("aria-label", re.compile(r"\\min"))
    for key in "++ ":
        page.keyboard.press(key)
    expect(page.get_by_label("Speed")).to_have_value("4")
    expect(page).to_have_url(re.compile("frame=10"))
    expect(button(page, "Play")).to_be_visible()

    for _ in range(6):
        page.keyboard.press("ArrowLeft")
    page.get_by_label("N, exact value").fill("40")
    page.keyboard.press("Enter")
    expect(page.get_by_text("The 40 particles at t = 1", exact=True)).to_be_visible()
    expect(page).to_have_url(re.compile("frame=4"))
    picture = page.get_by_role("img", name="one move at a time. Pass 1, t = 1. Weight")
    expect(picture).to_have_accessible_description(re.compile("The 40 particles.*The heaviest"))
    button(page, "Copy link").click()
    other = new_page()
    other.goto(page.evaluate("navigator.clipboard.readText()"))
    expect(other.locator(".words p")).to_have_text(page.locator(".words p").text_content())
    for _ in range(100):  # until the fonts have loaded and the particles have come to rest
        if other.locator(".stage").inner_html() == page.locator(".stage").inner_html():
            break
        page.wait_for_timeout(100)
    else:
        raise AssertionError("The link gives another picture.")

    page.bring_to_front()
    button(page, "Copy as Python").click()
    assert "particles=40" in page.evaluate("navigator.clipboard.readText()")
    for kind in ("SVG", "PNG"):
        with page.expect_download() as saving:
            page.get_by_role("button", name=f"as {kind}").click()
        content = saving.value.path().read_bytes()
        if kind == "SVG":
            assert "Family tree" in "".join(ElementTree.fromstring(content).itertext())
            assert b"var(" not in content
        else:
            assert content.startswith(b"\x89PNG") and len(content) > 20_000
    assert not unnamed_controls(page)


def test_an_outlier_is_injected_while_playing_and_cleared(page, server):
    page.goto(server.url + "teach?view=online&T=40&frame=5")
    expect(page.locator(".where strong")).to_have_text("t = 5")
    button(page, "Play").click()
    button(page, "Inject an outlier").click()
    expect(page).to_have_url(re.compile("outliers="))
    time = int(query_of(page)["outliers"])
    page.wait_for_url(lambda _: int(query_of(page).get("frame", 12)) > time)
    button(page, "Pause").click()
    page.get_by_label("Frame").fill(str(time))
    expect(page.locator(".words p")).to_contain_text("is an outlier")
    button(page, "Clear").click()
    expect(page.locator(".words p")).to_contain_text("arrives")
    expect(page).not_to_have_url(re.compile("outliers="))


def test_the_picture_follows_a_thumb_that_never_rests(page, server):
    page.goto(server.url + "teach?view=steps&model=linear&T=2&N=8")
    expect(page.get_by_text("The 8 particles at t = 1", exact=True)).to_be_visible()
    slider = page.get_by_role("slider", name="Particles N")
    slider.evaluate("""(thumb) => {
      window.dragging = setInterval(() => {
        thumb.value = 1 + thumb.value % thumb.max
        thumb.dispatchEvent(new Event("input"))
      }, 10)
    }""")
    title = page.locator("[data-plot=particles] > text").first
    for _ in range(3):
        expect(title).not_to_have_text(title.text_content())
    slider.evaluate("() => clearInterval(window.dragging)")
    slider.press("End")
    expect(page).to_have_url(re.compile("N=64"))
    expect(title).to_have_text("The 64 particles at t = 1")


def test_a_lecturers_folder(page, start_server, tmp_path):
    markup = (
        r"<img src=x onerror=alert(1)> ![a](picture.png) $\href{javascript:alert(1)}{x}$ "
        r"$\style{background:url(picture.png)}{y}$ $\nonsense{$"
    )
    (tmp_path / "mine.md").write_text(GOOD.replace("Some", markup))
    (tmp_path / "broken.md").write_text(GOOD.replace("N: 8", "N: <b>"))
    server = start_server("--lessons", tmp_path)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(server.url + "teach?present=1")
    expect(page.get_by_text("broken.md, line 9: N cannot be '<b>'")).to_be_visible()
    page.get_by_role("link", name="Mine").click()
    article = page.locator("article")
    expect(article).to_contain_text("<img src=x onerror=alert(1)>")
    expect(article.locator(".math svg")).to_have_count(3)
    assert not article.locator("img, .math a, .math [href], [style*=url]").count()
    assert not [url for url in requests if "picture.png" in url]

    # A presenter's clicker reveals the answer, and the link keeps what was changed afterwards.
    expect(page.locator("svg").get_by_text("The 8 particles")).to_be_visible()
    page.keyboard.press("PageDown")
    expect(page.locator("svg").get_by_text("The 64 particles")).to_be_visible()
    page.get_by_label("N, exact value").fill("16")
    page.keyboard.press("Enter")
    expect(page).not_to_have_url(re.compile("N=64"))
    page.reload()
    expect(page.locator("svg").get_by_text("The 16 particles")).to_be_visible()
    expect(article).to_contain_text("Because.")
    assert query_of(page)["present"] == "1"
    assert not unnamed_controls(page)
    page.get_by_label("N, exact value").press("PageDown")
    expect(page.get_by_role("heading", name="Second")).to_be_visible()

    page.goto(server.url + "teach?view=glossary")
    expect(page.locator(".entries h2")).to_have_count(len(glossary()))
