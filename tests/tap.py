"""Runs one cmocka program or unittest file, and reports its cases in TAP for Automake."""

import faulthandler
import importlib
import os
import re
import subprocess
import sys
import unittest
from pathlib import Path

TIME_LIMIT = int(os.environ.get("HEAPWARD_TEST_SECONDS", 600))
CMOCKA_RESULT = re.compile(r"\[ +(OK|FAILED|SKIPPED) +\] (.*)")
CMOCKA_START = "[ RUN      ]"


class Tap:
    def __init__(self) -> None:
        self.count = 0

    def case(self, name: str, passed: bool, skip_reason: str = "") -> None:
        self.count += 1
        directive = f" # SKIP {skip_reason}" if skip_reason else ""
        print(f"{'ok' if passed else 'not ok'} {self.count} {name}{directive}", flush=True)

    def comment(self, text: str) -> None:
        for line in text.splitlines():
            print("#", line)


class TapResult(unittest.TestResult):
    """One line for each test method, however many subtests it has."""

    def __init__(self, tap: Tap) -> None:
        super().__init__()
        self.tap = tap
        self.subtests_passed = 0

    def startTest(self, test: unittest.TestCase) -> None:
        self.report_fixtures()
        super().startTest(test)

    def addSubTest(self, test, subtest, err) -> None:  # type: ignore[no-untyped-def]
        self.subtests_passed += err is None
        super().addSubTest(test, subtest, err)

    def stopTest(self, test: unittest.TestCase) -> None:
        super().stopTest(test)
        self.report(test.id().partition(".")[2])

    def report_fixtures(self) -> None:
        """A setUpClass or setUpModule that fails or skips does so outside any test."""
        for fixture, _ in (self.errors + self.skipped)[:1]:
            self.report(str(fixture))

    def report(self, name: str) -> None:
        problems = self.errors + self.failures
        for test, traceback in problems:
            self.tap.comment(f"{test}\n{traceback}")
        passed = not problems and not self.unexpectedSuccesses
        skipped = passed and self.skipped and not self.subtests_passed
        self.tap.case(name, passed, (self.skipped[0][1] or "skipped") if skipped else "")
        self.errors, self.failures, self.skipped, self.unexpectedSuccesses = [], [], [], []
        self.subtests_passed = 0


def run_unittest(path: Path, tap: Tap) -> None:
    faulthandler.dump_traceback_later(TIME_LIMIT, exit=True)
    sys.path.insert(0, str(path.resolve().parent))
    module = importlib.import_module(path.stem)
    result = TapResult(tap)
    unittest.defaultTestLoader.loadTestsFromModule(module).run(result)
    result.report_fixtures()


def run_cmocka(path: Path, tap: Tap) -> int:
    """cmocka's own TAP will not do: it has a plan for each group, and fails what it skips."""
    process = subprocess.run(
        ["timeout", str(TIME_LIMIT), path.resolve()],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        check=False,
    )
    running = failed = False
    for line in process.stdout.splitlines():
        result = CMOCKA_RESULT.search(line)
        if result and running:
            outcome, name = result.groups()
            tap.case(name, outcome != "FAILED", "skipped" if outcome == "SKIPPED" else "")
            running, failed = False, failed or outcome == "FAILED"
        else:
            tap.comment(line)
            running = running or CMOCKA_START in line
    if running:
        print("Bail out! The program ended in the middle of a test.")
    return 0 if failed else process.returncode


def main() -> int:
    path, tap, status = Path(sys.argv[1]), Tap(), 0
    if path.suffix == ".py":
        run_unittest(path, tap)
    else:
        status = run_cmocka(path, tap)
    if tap.count == 0:
        tap.case("has any test", False)
    print(f"1..{tap.count}")
    return status


if __name__ == "__main__":
    sys.exit(main())
