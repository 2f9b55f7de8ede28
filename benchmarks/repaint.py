"""Slider release to repaint on the Explore page, against a redraw that computes nothing.

    python -m benchmarks.repaint [--moves 12]

The σ_y slider moves to values that the server has not seen, and then to the same values again,
which it has in memory. The clock stops when Chromium has painted every first-run plot.
"""

import argparse
from statistics import median

from playwright.sync_api import Locator, Page, expect, sync_playwright

from tests.live_server import LiveServer, find_chromium

TARGET = 2.0

# The address changes in the same frame as the plots' data, so later paints show the new picture.
RELEASE = """(slider, [position, names]) => new Promise((done) => {
  const before = location.search
  const waiting = new Set([...Bokeh.index.all_views()].filter((view) =>
    view.canvas_view && names.some((name) => view.model.name.startsWith(name))))
  for (const view of waiting) {
    view.repainted.connect(() => {
      if (location.search !== before && waiting.delete(view) && !waiting.size) {
        done(performance.now() - start)
      }
    })
  }
  const start = performance.now()
  slider.value = position
  for (const type of ["input", "change"]) slider.dispatchEvent(new Event(type))
})"""
FIRST_RUN_PLOTS = ["observations", "cloud", "ess", "twist"]


def wait_until_idle(page: Page) -> None:
    expect(page.get_by_text("16 replicates")).to_be_visible(timeout=120_000)
    page.wait_for_timeout(300)


def release(slider: Locator, positions: range, plots: list[str]) -> list[float]:
    """Milliseconds from each release to the last paint."""
    times = []
    for position in positions:
        times.append(slider.evaluate(RELEASE, [position, plots]))
        wait_until_idle(slider.page)
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=12, choices=range(2, 21), metavar="2..20")
    moves = parser.parse_args().moves
    with LiveServer() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(server.url)
        wait_until_idle(page)
        noise = page.get_by_role("slider", name="σ_y")
        positions = range(120, 120 + 3 * moves, 3)
        times = {
            "new settings": release(noise, positions, FIRST_RUN_PLOTS),
            "nothing computed": release(noise, positions, FIRST_RUN_PLOTS),
            "time cursor": release(
                page.get_by_role("slider", name="Time t"), range(moves), ["twist"]
            ),
        }
    for name, values in times.items():
        print(f"{name:17} median {median(values):5.0f} ms, worst {max(values):5.0f} ms")
    ratio = median(times["new settings"]) / median(times["nothing computed"])
    print(f"ratio {ratio:.2f} (target: at most {TARGET:g})")


if __name__ == "__main__":
    main()
