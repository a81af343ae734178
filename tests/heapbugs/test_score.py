"""The scorer, on one size of the quicker matrix."""

import json
import sys
import unittest

import support


def score(*arguments):
    script = support.SOURCE_DIR / "tests/heapbugs/score.py"
    return support.run([sys.executable, script, "--matrix=heapbugs", "--sizes=100", *arguments])


@support.needs_checks
class Score(unittest.TestCase):
    def test_debug_mode_misses_nothing(self):
        totals = json.loads(score("--json", "--modes=debug").stdout)
        self.assertEqual(totals["missed"], [])
        counts = [totals[key] for key in ("bugs", "caught", "false_alarms", "timed_out")]
        self.assertEqual(counts, [28, 28, 0, 0])
        self.assertEqual(totals["explained"] == 28, support.HAVE_LIBDW)

    def test_checker_that_always_complains_raises_a_false_alarm(self):
        table = score("--grid", "sh", "-c", "echo survived; echo wolf >&2").stdout
        self.assertRegex(table, r"\| double-free +\| c +\|")
        self.assertRegex(table, r"\| 28 +\| 28 +\| 0 +\| 0 +\| 1 +\| 0 +\|")

    def test_checker_that_is_missing_gets_no_score(self):
        for prefix in (["no-such-checker"], ["env", "LD_PRELOAD=no-such-library.so"]):
            result = score(*prefix)
            self.assertEqual((result.returncode, result.stdout), (1, ""))
            self.assertRegex(result.stderr, "^score: .*no-such-")
