"""The report in Chromium, driven through ChromeDriver. SCREENSHOTS names a folder for pictures."""

import base64
import contextlib
import json
import os
import re
import shutil
import unittest
import urllib.request
from pathlib import Path

import recordings
import snapshots
import support
from watching import SAMPLE, Case, text_of

TAB, ENTER, ESCAPE, END, LEFT, RIGHT, DOWN = "\ue004\ue007\ue00c\ue010\ue012\ue014\ue015"
FLAGS = "headless disable-gpu no-first-run disable-background-networking disable-component-update"


class Browser:
    """As much of WebDriver as these tests need, so that they need no Python package."""

    def __init__(self, resources):
        if not (shutil.which("chromium") and shutil.which("chromedriver")):
            raise AssertionError("install the packages chromium and chromium-driver")
        driver = resources.enter_context(support.start(["chromedriver", "--port=0"], stderr=None))
        lines = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
        self.address = f"http://127.0.0.1:{next(filter(None, lines))[1]}/session"
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        flags = FLAGS.split() + ["no-sandbox"] * (os.geteuid() == 0) + ["window-size=1200,1500"]
        options = {"binary": shutil.which("chromium"), "args": [f"--{flag}" for flag in flags]}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}
        self.address += "/" + self.call("", capabilities={"alwaysMatch": wanted})["sessionId"]
        resources.callback(self.call, "", "DELETE")

    def call(self, path, method="POST", **body):
        data = json.dumps(body).encode() if method == "POST" else None
        request = urllib.request.Request(self.address + path, data, method=method)
        with self.opener.open(request, timeout=support.TIMEOUT) as answer:
            return json.load(answer)["value"]

    def evaluate(self, expression):
        return self.call("/execute/sync", script=f"return {expression}", args=[])

    def text(self, selector):
        return self.evaluate(f"document.querySelector('{selector}').textContent")

    def click(self, selector):
        (node,) = self.call("/element", using="css selector", value=selector).values()
        self.call(f"/element/{node}/click")

    def press(self, keys):
        steps = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self.call("/actions", actions=[{"type": "key", "id": "keys", "actions": steps}])

    def tab_to(self, name):
        for _ in range(60):
            self.press(TAB)
            if self.evaluate("document.activeElement.id") == name:
                return
        raise AssertionError(f"Tab never reaches {name}")

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.call(
            "/goog/cdp/execute", cmd="Emulation.setEmulatedMedia", params={"features": features}
        )

    def frames(self):
        return self.evaluate(
            "[...document.querySelectorAll('#flame g')].map(g => g.getAttribute('name'))"
        )


class Page(Case):
    @classmethod
    def setUpClass(cls):
        resources = contextlib.ExitStack()
        cls.addClassCleanup(resources.close)
        cls.browser = Browser(resources)

    def open(self, target, edit=str):
        page = self.folder / f"{len(os.listdir(self.folder))}.html"
        page.write_text(edit(text_of("report", target)))
        self.browser.call("/url", url=page.as_uri())
        return self.browser

    def tearDown(self):
        self.assertEqual(self.browser.call("/se/log", type="browser"), [])
        self.assertEqual(self.browser.evaluate("performance.getEntriesByType('resource')"), [])

    def test_opens_at_the_peak_and_names_who_made_it(self):
        page = self.open(self.file_of(recordings.spiked()))
        self.assertRegex(
            page.text("#findings"), r"131 MiB69% in \S+0x1500.*500,000100% in \S+0x1600"
        )
        self.assertEqual(page.text("#moment-name"), "At 30 s: the peak")
        self.assertIn("0x1500: 90.0 MiB", page.text("#series"))
        self.assertIn("between two samples", page.text("#moment-note"))

    def test_keyboard_alone(self):
        page = self.open(self.file_of(recordings.spiked()))
        page.tab_to("timeline")
        page.press(LEFT * 2)
        self.assertEqual(page.text("#map-details"), "The heap has no segment.")
        page.press(END)
        self.assertEqual(page.text("#moment-name"), "At 75 s: the end")
        page.press(TAB + RIGHT)
        page.tab_to("flame")
        page.press(DOWN * 2 + RIGHT)
        self.assertEqual(page.text("#flame-details"), "[program]+0x1100: 40.0 MiB, 31%")
        page.press(ENTER)
        self.assertEqual(page.frames(), ["all", "[program]+0x1200", "[program]+0x1100"])
        page.press(ESCAPE + "/0X15")
        self.assertEqual(page.text("#flame-status"), "Matches: 90.0 MiB, 69%")
        page.tab_to("map")
        page.press(RIGHT + "+")
        self.assertIn("32 B slots, 1,400 of 2,048 blocks", page.text("#map-details"))
        page.press("p[")
        self.assertEqual(page.text("#moment-name"), "At 20 s")

    def test_mouse(self):
        page = self.open(self.file_of(recordings.spiked()))
        page.click("#timeline")
        self.assertEqual(page.text("#moment-name"), "At 40 s")
        page.click("[value=allocations]")
        support.poll_until(
            lambda: page.evaluate(
                "document.querySelectorAll('#flame rect:not([width])').length == 0"
            )
        )
        page.click("#flame [name$='0x1700'] rect")
        self.assertNotIn("[program]+0x1300", page.frames())
        page.click("#unzoom")
        page.click("#bottom-up")
        self.assertEqual(page.frames()[1], "[program]+0x1600")
        page.click("#program :nth-child(2)")
        self.assertEqual(page.text("#command"), "./helper")

    def test_names_stay_text(self):
        name = b"<img src=x onerror=alert(1)>"
        page = self.open(self.file_of(recordings.spiked(name)))
        for part in "#command", "#findings", "#series", "#sites", "#errors":
            self.assertIn(name.decode(), page.text(part))
        support.poll_until(lambda: name.decode() in page.text("#flame g:last-child div"))
        self.assertEqual(page.evaluate("document.images.length"), 0)

    def test_light_and_dark(self):
        colours = set()
        for scheme in "dark", "light":
            self.browser.prefer(scheme)
            page = self.open(self.file_of(recordings.spiked()))
            colours.add(page.evaluate("getComputedStyle(document.body).background"))
            if folder := os.environ.get("SCREENSHOTS"):
                Path(folder, f"{scheme}.png").write_bytes(
                    base64.b64decode(page.call("/screenshot", "GET"))
                )
        self.assertEqual(len(colours), 2)
        page.click("#theme")
        self.assertEqual(page.evaluate("document.documentElement.dataset.theme"), "dark")

    def test_figures_that_are_missing_or_estimated(self):
        disabled = "[...document.querySelectorAll('#metrics :disabled')].map(input => input.value)"
        self.assertEqual(
            self.open(SAMPLE).evaluate(disabled), ["peak", "allocated", "temporary", "leaked"]
        )
        page = self.open(self.file_of(snapshots.Snapshot(mode=1)))
        self.assertIn("No sites", page.text("#flame-status"))
        heap = snapshots.eventful()
        heap.sample_bytes = 1 << 19
        page = self.open(self.file_of(heap))
        self.assertIn("estimates", page.text("#notes"))
        self.assertIn("about", page.text("#flame-details"))

    def test_leaked_bytes_show_once_they_are_known(self):
        path = self.file_of(snapshots.varied())
        page = self.open(path, lambda source: source.replace('"leaked":null', '"leaked":100'))
        page.click("[value=leaked]")
        self.assertEqual(page.text("#flame-details"), "all: 500 B, 100%")
        self.assertIn("Leaked500 B", page.text("#findings"))

    @unittest.skipUnless(support.SECURE and support.HAVE_LIBDW, "needs reports with lines")
    def test_error_with_its_source(self):
        subject = self.subject(options="on_error=continue")
        subject.do("overflow", 1, 20)
        self.assertIn(
            "malloc(wanted_size)", self.open(subject.pid).text("#errors pre:last-of-type mark")
        )
