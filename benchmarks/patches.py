"""What each of app/server/bokeh_patches.js's overrides saves the browser.

    python -m benchmarks.patches [--rounds 3] [NAME[,NAME..] ..]

In turns, Explore is opened with all the overrides and with each one, or each group named, left out,
and σ_y is then set eight times. A figure is the processor time of the browser's main thread, over
that with all of them: the median of the rounds. The filters are small, to leave the browser a core.
"""

import argparse
import re

import numpy as np
from playwright.sync_api import expect, sync_playwright

from tests.live_server import LiveServer, find_chromium
from twistlab.app.style import web_source

NAMES = re.findall(r'^patch\("(.+?)"', web_source("bokeh_patches.js"), re.MULTILINE)
VALUES = (0.05, 0.3, 0.1, 0.6, 0.02, 0.2, 0.9, 0.4)


def seconds_without(name, browser, url):
    """To open the page, and to redraw it."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    # The script finds that this one's target has gone.
    page.add_init_script(f"""const patches = new Proxy({{}}, {{
        get: (all, key) => {name!r}.split(",").includes(key) ? null : all[key]}})
        Object.defineProperty(window, "twistlabPatches", {{get: () => patches, set() {{}}}})""")
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy():
        expect(page.get_by_text("2 replicates")).to_be_visible(timeout=60_000)
        page.wait_for_timeout(200)
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

    page.goto(f"{url}?N=64&L=2&replicates=2")
    opened = drawn = busy()
    for value in VALUES:
        (box := page.get_by_label("σ_y, exact value")).fill(str(value))
        box.press("Enter")
        expect(page).to_have_url(re.compile(f"sigma_y={value}"))
        drawn = busy()
    page.close()
    return opened, drawn - opened


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("names", nargs="*", default=NAMES)
    given = parser.parse_args()
    found = {name: [] for name in ("", *given.names)}
    with LiveServer() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        seconds_without("", browser, server.url)  # fills the server's cache
        for name in [*found] * given.rounds:
            found[name].append(seconds_without(name, browser, server.url))
    print("| without | opening | redrawing |\n|---|---|---|")
    for name in given.names:
        opening, redrawing = np.median(np.divide(found[name], found[""]), axis=0)
        print(f"| {name} | {opening:.2f} | {redrawing:.2f} |")


if __name__ == "__main__":
    main()
