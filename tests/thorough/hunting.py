"""Runs the scenarios of hunted.cc through the launcher."""

import json
import shutil
import tempfile
import unittest
from pathlib import Path

import support

SOURCE = "tests/thorough/hunted.cc"


def program():
    return support.compile_program(SOURCE, "-w", "-std=gnu++17")


def line_of(label):
    lines = (support.SOURCE_DIR / SOURCE).read_text().splitlines()
    return next(number for number, line in enumerate(lines, 1) if f"// line: {label}" in line)


@support.needs_checks
@support.needs_libdw
class HuntTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp()).resolve()
        self.addCleanup(shutil.rmtree, self.folder)

    def launch(self, flags, scenarios, **popen):
        command = [support.HEAPWARD, *flags.split(), program(), *scenarios.split()]
        return support.run(command, cwd=self.folder, env={"TMPDIR": str(self.folder)}, **popen)

    def records(self, flags, scenarios, **popen):
        result = self.launch(f"--log-format=json {flags}", scenarios, **popen)
        return [json.loads(line) for line in result.stderr.splitlines()]
