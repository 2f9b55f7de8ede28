"""How long the server answers nobody while a page is opened, the first time and the second.

    python -m benchmarks.first_visits [--rounds 3]

Each page gets a new server. Meanwhile another visitor asks for /liveness again and again, and the
longest wait for it is the stall.
"""

import argparse
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import psutil
from playwright.sync_api import Browser, sync_playwright

from tests.live_server import LiveServer, find_chromium

#: Each page, and something that it shows once it has loaded.
LANDMARKS = {
    "": "text=Estimates of log Z",
    "diagnose": "text=Choose a file",
    "study": "canvas",
    "inference": "canvas",
    "teach": "a[href*='lesson=']",
}
_DIRECT = build_opener(ProxyHandler({}))


def visit(browser: Browser, url: str, path: str) -> tuple[float, float]:
    """Seconds until the page shows, and the longest stall."""
    waits, is_over = [], False

    def ask() -> None:
        while not is_over:
            began = time.perf_counter()
            _DIRECT.open(url + "liveness").close()
            waits.append(time.perf_counter() - began)
            time.sleep(0.01)

    with ThreadPoolExecutor(1) as thread, browser.new_page() as page:
        asking, began = thread.submit(ask), time.perf_counter()
        try:
            page.goto(url + path, timeout=0)
            page.locator(LANDMARKS[path]).first.wait_for(timeout=120_000)
            shown = time.perf_counter() - began
            time.sleep(1)
        finally:
            is_over = True
        asking.result()
    return shown, max(waits)


def settle(server: LiveServer) -> None:
    """Until the workers have started, which would slow the page."""
    workers, before = psutil.Process(server.process.pid).children(), None
    while before != (before := [round(sum(each.cpu_times()), 1) for each in workers]):
        time.sleep(0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    print("Medians, in seconds.")
    print("page        server starts  first visit  its stall  second visit  its stall")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        for path in LANDMARKS:
            rows = []
            for _ in range(rounds):
                began = time.perf_counter()
                with LiveServer("--workers", "1") as server:
                    started = time.perf_counter() - began
                    settle(server)
                    visits = [visit(browser, server.url, path) for _ in range(2)]
                    rows.append((started, *visits[0], *visits[1]))
            medians = map(statistics.median, zip(*rows, strict=True))
            print(f"/{path:10}" + "".join(f"{each:13.2f}" for each in medians), flush=True)


if __name__ == "__main__":
    main()
