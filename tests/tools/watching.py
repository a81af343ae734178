"""What the tests of heapdump and heaptop share."""

import contextlib
import json
import re
import sys
import tempfile
import unittest
from pathlib import Path

import snapshots
import support

HERE = Path(__file__).resolve().parent
SAMPLE = HERE / "version-1.snapshot"
RICHEST_MODE = "debug" if support.SECURE else "secure"
ENVIRONMENT = {"LC_ALL": "C.UTF-8", "TZ": "UTC"}


def heapdump(*arguments, **keywords):
    return support.run([support.HEAPDUMP, *arguments], **{"env": ENVIRONMENT, **keywords})


def text_of(*arguments, **keywords):
    return support.check_output([support.HEAPDUMP, *arguments], **{"env": ENVIRONMENT, **keywords})


def json_of(*arguments):
    return json.loads(text_of(*arguments, "--format", "json"))


def pages_of(heap_map):
    return [page for segment in heap_map["segments"] for page in segment["pages"]]


def programs_of(recording):
    return json_of("list", recording)["processes"]


def report_data(page):
    return json.loads(re.search(r'<script id="data".*?>(.*?)</script>', page, re.S)[1])


def spike_program():
    return support.compile_program("tests/tools/spike.c")


def subject_program():
    return support.compile_program("tests/tools/subject.c")


class Subject:
    """A running subject.c."""

    def __init__(self, process):
        self.process, self.pid = process, process.pid
        int(process.stdout.readline())

    def send(self, *words):
        print(*words, file=self.process.stdin, flush=True)

    def do(self, *words):
        self.send(*words)
        return int(self.process.stdout.readline())

    def live(self):
        totals = json_of("stats", self.pid)["totals"]
        return totals["live_blocks"], totals["live_bytes"]

    def states(self):
        """Those of its threads, as /proc has them."""
        files = Path(f"/proc/{self.pid}/task").glob("*/stat")
        return {file.read_text().rpartition(")")[2].split()[0] for file in files}


class Case(unittest.TestCase):
    def setUp(self):
        self.resources = contextlib.ExitStack()
        self.addCleanup(self.resources.close)
        self.folder = Path(self.resources.enter_context(tempfile.TemporaryDirectory()))

    def subject(self, mode=RICHEST_MODE, options="", program=None):
        started = support.start([program or subject_program()], mode, options)
        return Subject(self.resources.enter_context(started))

    def file_of(self, content, name="heap.snapshot"):
        data = content if isinstance(content, bytes) else content.to_bytes()
        (self.folder / name).write_bytes(data)
        return self.folder / name

    def process_with(self, content):
        """A process whose stats region holds these bytes."""
        command = [sys.executable, snapshots.__file__, self.file_of(content, "region")]
        process = self.resources.enter_context(support.start(command))
        self.assertEqual(process.stdout.readline(), "ready\n")
        return process

    def assert_refused(self, result, message, status=1):
        """One line, with the cause and then the next step."""
        self.assertRegex(result.stderr, rf"\Aheap(dump|top): .*{message}.*\n\Z")
        self.assertIn("; ", result.stderr)
        self.assertEqual(result.returncode, status)
        self.assertFalse(result.stdout)
