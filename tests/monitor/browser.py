"""The system's Chromium on a real host's monitor."""

import os
import re
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

from glowtrack.rig.folder import RigFolder
from tests.live.hosts import Process
from tests.needs import program

PATIENCE_S = 180
# Only the scene needs an emulated GPU. Putting the page together on it too costs several times as much.
FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-gpu-compositing",
    "--disable-gpu-rasterization",
]
LAPTOP, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1180}
PHONE = {"width": 390, "height": 844}
# Drawing in software would take the cores from the rig, so a test's page has a few frames a second, and fills in their
# pixels only for a screenshot.
FEW_FRAMES = """
window.requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 250);
window.cancelAnimationFrame = clearTimeout;
for (const name of ['clear', 'drawArrays', 'drawElements', 'drawArraysInstanced', 'drawElementsInstanced']) {
  const real = WebGL2RenderingContext.prototype[name];
  WebGL2RenderingContext.prototype[name] = function (...given) { if (window.drawing) real.apply(this, given) };
}
"""
DRAW = """async () => {
  window.drawing = true;
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
}"""
# Python runs this as it starts. The demo and the monitor then make little more than such a page shows, and the monitor
# does not give way to every other test.
SITE = """
import os, sys, time, types
if "glowtrack.monitor" in sys.orig_argv:
    os.nice = lambda increment: 0
    from glowtrack.monitor import page
    page.MOTION_S, page.PICTURES_S = 0.3, 0.5
if {"demo", "glowtrack.live.demo.node"} & set(sys.orig_argv):
    from glowtrack.live.demo import stage
    from glowtrack_edge.imus import simulated
    stage.RATE_HZ = 40.0
    simulated.time = types.SimpleNamespace(monotonic_ns=time.monotonic_ns, sleep=lambda seconds: time.sleep(0.02))
"""


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=FLAGS) as browser:
        yield browser


@contextmanager
def uncalibrated_demo(cwd):
    """Yields its rig's folder and its monitor's address."""
    (site := cwd / "site").mkdir()
    (site / "sitecustomize.py").write_text(SITE)
    with Process("demo", "--uncalibrated", monitor=True, cwd=cwd, env=os.environ | {"PYTHONPATH": str(site)}) as demo:
        yield RigFolder(Path(demo.says(r"Their rig is (\S+)")[1])), address(demo)


def address(host):
    return host.says(r"The monitor is at (\S+)")[1]


class User:
    """Acts on what is visible. `errors` are the page's script errors, and `requests` the addresses that it asked."""

    def __init__(self, browser, url, size=LAPTOP, sharpness=0.5):
        self.page = page = browser.new_page(viewport=size)
        self.errors, self.requests, self.exact = [], [], False
        page.set_default_timeout(PATIENCE_S * 1e3)
        page.add_init_script(FEW_FRAMES)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.goto(url if "?" in url else f"{url}?fixedDpr={sharpness}")
        self.sees("latency")
        for notice in page.locator(".mantine-Notification-closeButton").all():  # of drawing in software
            notice.click()

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.page.close()
        assert any(failure) or not self.errors

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline, self.text()
            self.page.wait_for_timeout(250)
        return result

    def screenshot(self, path=None):
        self.page.evaluate(DRAW)
        picture = self.page.screenshot(path=path)
        self.page.evaluate("window.drawing = false")
        return picture

    def text(self):
        return self.page.inner_text("body")

    def sees(self, pattern):
        """Fails at once on a refusal that was not the thing to see."""
        self.until(lambda: re.search(f"{pattern}|Not done", self.text()))
        return self.until(lambda: re.search(pattern, text := self.text()) or _refused(text))

    def click(self, label):
        self.page.get_by_role("button", name=label, exact=self.exact).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def field(self, label):
        """viser ties only some of its labels to their inputs."""
        row = f"xpath=//label[.='{label}']/ancestor::div[.//input][1]"
        return self.page.locator(row).locator("input:visible").last

    def choose(self, label, option):
        self.field(label).click()
        self.page.get_by_role("option", name=option, exact=True).click()


def _refused(text):
    assert "Not done" not in text, text
