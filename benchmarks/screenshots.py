"""Take the pictures in docs/images. They show run times and a drag: use a quiet machine.

python -m benchmarks.screenshots
"""

import base64
import io
from itertools import pairwise
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect, sync_playwright

from benchmarks.repaint import drag, wait_until_idle
from tests.live_server import LiveServer, find_chromium
from twistlab.assets import ASSETS

IMAGES = Path(__file__).parents[1] / "docs" / "images"
#: Each picture's address, its size, and words that show it to be complete.
VIEWS = {
    "explore": ("", 1440, 900, "16 replicates"),
    "close-up": ("?picture=close-up&t=80", 1440, 900, "16 replicates"),
    "explore-dark": ("?preset=ecb&coordinate=6&t=40&theme=dark", 1440, 900, "16 replicates"),
    "diagnose": ("diagnose", 1440, 1100, "is the cheapest filter"),
    "study": ("study", 1440, 900, "Dataset by dataset"),
    "inference": ("inference", 1440, 1100, "Converged:"),
    "teach": ("teach?lesson=1-collapse&step=3&answer=3&present=1", 1280, 720, "ESS 1.1 of 16"),
}
FILM_WIDTH, SHORTEST_FRAME = 1000, 0.2  # px, s


def photograph(page, name, words):
    if name == "diagnose":
        expect(page.get_by_role("button", name="Hard series")).to_be_visible()
        page.get_by_label("Data file").set_input_files(ASSETS / "data" / "nile.csv")
        expect(page.get_by_text("Models tried").first).to_be_visible()
        page.wait_for_timeout(15_000)  # until the search has ended, and its winner is judged
    expect(page.get_by_text(words).first).to_be_visible()
    page.wait_for_timeout(1500)
    page.screenshot(path=IMAGES / f"{name}.png")


def film_a_drag(page):
    """At the speed at which it happened."""
    wait_until_idle(page)
    frames, session = [], page.context.new_cdp_session(page)

    def keep(frame):
        session.send("Page.screencastFrameAck", {"sessionId": frame["sessionId"]})
        frames.append((frame["metadata"]["timestamp"], frame["data"]))

    session.on("Page.screencastFrame", keep)
    session.send("Page.startScreencast", {"format": "jpeg", "quality": 95, "everyNthFrame": 2})
    drag(page, page.get_by_role("slider", name="σ_y").bounding_box(), 0.93, 0.4, 4)
    page.mouse.up()
    wait_until_idle(page, 1)
    session.send("Page.stopScreencast")

    kept = frames[:1]
    for frame in frames:
        if frame[0] - kept[-1][0] >= SHORTEST_FRAME:
            kept.append(frame)
    pictures = [Image.open(io.BytesIO(base64.b64decode(data))) for _, data in kept]
    pictures.append(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
    for picture in pictures:
        picture.thumbnail((FILM_WIDTH, FILM_WIDTH), Image.Resampling.LANCZOS)
    durations = [round(1000 * (after[0] - before[0])) for before, after in pairwise(kept)]
    options = {"duration": [*durations, 200, 2500], "loop": 0, "quality": 80}
    pictures[0].save(IMAGES / "drag.webp", save_all=True, append_images=pictures[1:], **options)


def main():
    expect.set_options(timeout=60_000)
    with LiveServer() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        for name, (address, width, height, words) in VIEWS.items():
            with browser.new_page(viewport={"width": width, "height": height}) as page:
                page.goto(server.url + address)
                photograph(page, name, words)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(server.url + "?sigma_y=1")
        film_a_drag(page)


if __name__ == "__main__":
    main()
