"""Take the pictures of the Explore page in docs/images. They show run times: use a quiet machine.

python -m benchmarks.screenshots
"""

from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.repaint import wait_until_idle
from tests.live_server import LiveServer, find_chromium

IMAGES = Path(__file__).parents[1] / "docs" / "images"
VIEWS = {"explore": "", "explore-dark": "?preset=ecb&coordinate=6&t=40&theme=dark"}


def main() -> None:
    with LiveServer() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        for name, query in VIEWS.items():
            page.goto(server.url + query)
            wait_until_idle(page)
            page.screenshot(path=IMAGES / f"{name}.png")


if __name__ == "__main__":
    main()
