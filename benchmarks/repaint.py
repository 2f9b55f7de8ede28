"""The Explore page in headless Chromium, in turns with the last release's.

    python -m benchmarks.repaint [--rounds 5]

In each round a new browser profile opens the default page with a seed that the server has not
seen, sets σ_y with clicks, and then drags it. Last it sweeps σ_y and drags it to and fro, which
the release answers with previews. A picture counts once the four clouds, the twist and the ESS
have all been painted with new data. A figure is the median over the rounds, of the mean where a
round has several.
"""

import argparse
import time
from contextlib import ExitStack
from statistics import mean, median

from playwright.sync_api import expect, sync_playwright

from benchmarks.release import LATEST, latest_command
from tests.live_server import LiveServer, find_chromium

#: Each drag's ends, as shares of the slider, and its seconds. The first is counted for pictures.
DRAGS = [(0.85, 0.2, 6), (0.2, 0.75, 1.5), (0.75, 0.45, 1.5)]
#: Where each kind of click lands, as shares of the slider, and the ms that the button is down.
CLICKS = {"an instant click": ((0.8, 0.35, 0.65), 0), "a click of 0.1 s": ((0.3, 0.6, 0.85), 100)}
PLOTS = ["cloud bootstrap", "cloud forward", "cloud backward", "cloud guarded", "ess", "twist"]

# Notes when each plot is painted with data that differ from those of its last painting.
WATCH = """
window.paints = {}
addEventListener("pointerdown", () => { window.isPressed = true }, true)
addEventListener("pointerup", () => { window.released = performance.now() }, true)
addEventListener("pointerup", () => { window.isPressed = false }, true)
const watching = setInterval(() => {
  if (!window.Bokeh?.require) return
  clearInterval(watching)
  const {prototype} = Bokeh.require("models/plots/plot_canvas").PlotView
  const paint = prototype._actual_paint
  prototype._actual_paint = function() {
    paint.call(this)
    const data = this.model.renderers[0]?.data_source.data
    const first = data?.image?.[0] ?? data?.share?.[0] ?? data?.x
    if (!first?.length) return
    const sum = first.reduce((sum, value, index) => sum + (value || 0) * (index + 1), 0)
    if (sum !== this.lastSum) (paints[this.model.name] ??= []).push(performance.now())
    this.lastSum = sum
  }
}, 1)"""
BYTES = """() => [...performance.getEntriesByType("navigation"),
  ...performance.getEntriesByType("resource")].reduce((sum, each) => sum + each.transferSize, 0)"""


def wait_until_idle(page, seconds=0.0):
    """After a pause in which the test's own polling takes no time from the page."""
    time.sleep(seconds)
    expect(page.get_by_text("16 replicates")).to_be_visible(timeout=120_000)
    page.wait_for_timeout(300)


def paints_since(page, start):
    paints = page.evaluate("paints")
    return {name: [at - start for at in paints[name] if at > start] for name in PLOTS}


def until_full(page, start):
    """The twist is left out, since the exact answer is added to it later."""
    return max(times[-1] for name, times in paints_since(page, start).items() if name != "twist")


def click(page, box, share, held):
    """The wait from the button's release."""
    page.mouse.click(box["x"] + share * box["width"], box["y"] + box["height"] / 2, delay=held)
    wait_until_idle(page, 1.5)
    return until_full(page, page.evaluate("released"))


def drag(page, box, start, end, seconds, pause=0.03):
    """Holds the thumb down, and moves it between these shares of the slider."""

    def move(share):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)

    move(start)
    if not page.evaluate("window.isPressed"):
        page.mouse.down()
    began = time.monotonic()
    while (done := (time.monotonic() - began) / seconds) < 1:
        move(start + (end - start) * done)
        time.sleep(pause)
    move(end)


def drag_and_let_go(page, box, start, end, seconds):
    """Pictures a second, and the wait after it. The thumb does not rest before it is let go."""
    began = page.evaluate("performance.now()")
    drag(page, box, start, end, seconds)
    page.mouse.up()
    wait_until_idle(page, 1.5)
    released = page.evaluate("released")
    paints = paints_since(page, began).values()
    pictures = min(sum(at < released - began for at in each) for each in paints)
    return pictures / seconds, until_full(page, released)


def replay(page, box):
    """Pictures a second, while the thumb crosses the slider every 0.4 s."""
    if (button := page.get_by_role("button", name="Sweep σ_y")).count():
        button.click()
        expect(page.get_by_text("Click to open a value")).to_be_visible(timeout=120_000)
        page.wait_for_timeout(500)
    began = page.evaluate("performance.now()")
    for ends in [(0.02, 0.98), (0.98, 0.02)] * 10:
        drag(
            page, box, *ends, 0.4, pause=0
        )  # a move waits for the browser, as a real mouse does not
    seconds = (page.evaluate("performance.now()") - began) / 1000
    pictures = min(map(len, paints_since(page, began).values()))
    page.mouse.up()
    return pictures / seconds


def one_round(browser, url, seed):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.add_init_script(WATCH)
    page.goto(f"{url}?seed={seed}", wait_until="commit")
    wait_until_idle(page, 3)
    found = {"first picture, ms": until_full(page, 0), "megabytes": page.evaluate(BYTES) / 1e6}

    box = page.get_by_role("slider", name="σ_y").bounding_box()
    for name, (shares, held) in CLICKS.items():
        waits = [click(page, box, share, held) for share in shares]
        found[f"full picture after {name}, ms"] = mean(waits)

    rates, waits = zip(*(drag_and_let_go(page, box, *each) for each in DRAGS), strict=True)
    found["pictures a second in a drag"] = rates[0]
    found["full picture after a drag, ms"] = mean(waits)
    found["pictures a second, swept"] = replay(page, box)
    page.close()
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    with ExitStack() as stack:
        servers = LiveServer(command=latest_command()), LiveServer()
        urls = [stack.enter_context(server).url for server in servers]
        playwright = stack.enter_context(sync_playwright())
        browser = playwright.chromium.launch(executable_path=find_chromium())
        # The first round warms the servers up, and is not counted.
        found = [[one_round(browser, url, seed) for url in urls] for seed in range(rounds + 1)][1:]
    print(f"| | {LATEST} | now | ratio |\n|---|---|---|---|")
    for name in found[0][0]:
        old, new = (median(each[side][name] for each in found) for side in (0, 1))
        ratio = f"{new / old:.2f}" if old else ""
        print(f"| {name} | {old:.4g} | {new:.4g} | {ratio} |")


if __name__ == "__main__":
    main()
