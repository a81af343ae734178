"""Runs the scenarios of reports/scenarios.cc under the allocator."""

import json
import shutil
import tempfile
import unittest
from pathlib import Path

import support

SOURCE = "tests/reports/scenarios.cc"


def program(*flags):
    return support.compile_program(SOURCE, "-w", "-std=gnu++17", "-fsized-deallocation", *flags)


def line_of(label):
    lines = (support.SOURCE_DIR / SOURCE).read_text().splitlines()
    return next(number for number, line in enumerate(lines, 1) if f"// line: {label}" in line)


@support.needs_checks
class ScenarioTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp()).resolve()
        self.addCleanup(shutil.rmtree, self.folder)

    def scenario(self, words, options="", mode="debug", *, executable=None, **popen):
        command = [executable or program(), *words.split()]
        return support.run(command, mode, f"{support.NO_SAMPLING}:{options}", cwd=self.folder, **popen)

    def records(self, words, options="", mode="debug"):
        result = self.scenario(words, f"log_format=json:{options}", mode)
        return [json.loads(line) for line in result.stderr.splitlines()]
