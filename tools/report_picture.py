"""Make docs/images/report.png from a report of the demo scene: `python tools/report_picture.py`.

It needs selenium, and Chromium and its driver on the PATH. The report's tests use its functions.
"""

import argparse
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import soundfile as sf
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from bss_tracking_ros import MicrophoneArray, load_array, load_method
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import Step
from bss_tracking_ros.pipeline.chain import Chain
from bss_tracking_ros.report.page import Report
from bss_tracking_ros.report.turns import Turns

ROOT = Path(__file__).parents[1]
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
DRIVER = shutil.which("chromedriver")
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --mute-audio --hide-scrollbars"
)


def start_browser(profile: Path) -> webdriver.Chrome:
    """Headless Chromium. Selenium downloads nothing, since it is given both programs."""
    if not (BROWSER and DRIVER):
        raise SystemExit("this needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    for flag in [*_FLAGS.split(), f"--user-data-dir={profile}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))


def open_page(browser: webdriver.Chrome, page: Path, width: int = 1200, height: int = 900) -> None:
    """Load a report in a window of this size, and wait until it has drawn itself or failed."""
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(page.as_uri())
    loaded = "return document.body.dataset.state !== 'loading'"
    WebDriverWait(browser, 60, 0.02).until(lambda _: browser.execute_script(loaded))


def settle(browser: webdriver.Chrome) -> None:
    """Wait until the page has drawn what was asked of it."""
    browser.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")


def write_page(
    page: Path, array: MicrophoneArray, steps: Iterable[Step], rate: int = 16_000, **facts: Any
) -> None:
    """Write a report of `steps` to `page`. `facts` are arguments for `Report.write`."""
    turns = Turns()
    with closing(Report(page.parent, array, 0.0, rate)) as report:
        for step in steps:
            report.add(step)
            turns.add(step.tracks)
        defaults: dict[str, Any] = {"title": page.stem, "settings": {}, "notes": [], "warnings": []}
        defaults |= {"turns": turns.finish(), "transcripts": None, "start_time": None}
        report.write(page, **(defaults | facts))


def main() -> None:
    """The picture shows the page down to the end of its first row of views."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=ROOT / "docs/images/report.png")
    out = parser.parse_args().out
    demo, array = ROOT / "demo/three_talkers.flac", load_array("respeaker_usb_4")
    samples, rate = sf.read(demo, dtype="float32")
    blocks = Framer(rate, array.n_inputs).process(array.inputs(samples), last=True)
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        write_page(page, array, map(Chain(array, load_method()).step, blocks), title=demo.name)
        with start_browser(Path(folder, "profile")) as browser:
            open_page(browser, page)
            bottom = "return document.getElementById('when').getBoundingClientRect().bottom"
            open_page(browser, page, height=round(browser.execute_script(bottom)) + 11)
            browser.execute_script("report.player.seek(11.5)")
            settle(browser)
            out.write_bytes(browser.get_screenshot_as_png())


if __name__ == "__main__":
    main()
