"""A real Chromium. Only `tests/browser/run` runs these tests, since pytest does not collect their files' names.

With FUNNELFLOW_SCREENSHOTS set to a folder, each test leaves a picture of its page there.
"""

import os
import shutil
import time
from pathlib import Path

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1400,1000",
]
PATIENCE = 60  # seconds, after which a wait fails and shows the page's text
# For each column of a canvas, the rows that have about this colour.
INK = """
const [canvas, colour] = [document.querySelector(arguments[0]), arguments[1]];
const { width, height, data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
const matches = (at) => data[at + 3] > 100 && colour.every((value, k) => Math.abs(data[at + k] - value) < 12);
const rows = [...Array(height).keys()];
return [...Array(width).keys()].map((x) => rows.filter((y) => matches(4 * (y * width + x))));
"""


class Page:
    def __init__(self, driver):
        self.driver = driver
        self.script = driver.execute_script

    def open(self, address):
        self.driver.get(address.as_uri() if isinstance(address, Path) else address)

    def find(self, selector):
        return self.wait(lambda: self.driver.find_elements("css selector", selector))[0]

    def texts(self, selector):
        """The text of each such element that is visible."""
        source = "return [...document.querySelectorAll(arguments[0])].filter((it) => it.checkVisibility())"
        return self.script(f"{source}.map((it) => it.innerText)", selector)

    def wait(self, condition):
        until = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert time.monotonic() < until, self.texts("body")[0]
            time.sleep(0.05)
        return value

    def wait_for(self, selector, part):
        """Wait until such an element has this text, and return all of its text."""
        return self.wait(lambda: [text for text in self.texts(selector) if part in text])[0]

    def ink(self, selector, colour):
        return self.script(INK, selector, list(bytes.fromhex(colour.removeprefix("#"))))

    def scrub_to(self, seconds):
        source = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
        self.script(source, self.find("#scrubber"), seconds)

    def hide(self):
        """Bring another tab to the front."""
        self._tab = self.driver.current_window_handle
        self.script("document.addEventListener('visibilitychange', () => (window.wasHidden ||= document.hidden))")
        self.driver.switch_to.new_window("tab")

    def show(self):
        self.driver.close()
        self.driver.switch_to.window(self._tab)


@pytest.fixture(scope="session")
def chromium():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS + (["--no-sandbox"] if os.geteuid() == 0 else []):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def page(chromium, request):
    yield Page(chromium)
    if folder := os.environ.get("FUNNELFLOW_SCREENSHOTS"):
        Path(folder).mkdir(parents=True, exist_ok=True)
        chromium.save_screenshot(Path(folder, f"{request.node.name}.png"))
    chromium.get("about:blank")
    # A request may fail, since the server ends with the run. A script may not.
    assert [line for line in chromium.get_log("browser") if line["source"] not in ("network", "rendering")] == []
