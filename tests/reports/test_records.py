"""Leak reports, described addresses, the hook and the error ring, from made-up records."""

import json
import shutil
import signal
import tempfile
import unittest
from pathlib import Path

import support


@support.needs_checks
@support.needs_libdw
class Records(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        # Laid out like an installation, since the engine looks for the symbolizer below itself.
        cls.folder = Path(tempfile.mkdtemp())
        cls.addClassCleanup(shutil.rmtree, cls.folder)
        cls.program = shutil.copy(support.BUILD_DIR / "tests/reports/records", cls.folder)
        (cls.folder / "heapward").mkdir()
        shutil.copy(support.BUILD_DIR / "heapward-symbolizer", cls.folder / "heapward")

    def scenario(self, name, options=""):
        return support.run([self.program, name, options])

    def suppressing(self, text):
        (self.folder / "suppressions").write_text(text)
        return f"suppressions={self.folder}/suppressions"

    def test_leaks_come_direct_first_and_largest_first(self):
        result = self.scenario("leaks-at-exit", "exitcode=23")
        self.assertRegex(
            result.stderr,
            r"(?s)^==\d+== heapward: ERROR: memory-leak\ndirect leak of 64 bytes in 2 blocks.*"
            r"#0 large_site \S+records.c:\d+.*\ndirect leak of 1 byte in 1 block .*small_site.*"
            r"indirect leak of 500 bytes in 5 blocks.*child_site.*SUMMARY: 565 bytes in 8 blocks "
            r"leaked, of which 500 bytes in 5 blocks indirectly\n$",
        )
        self.assertEqual((result.stdout, result.returncode), ("8\n", 23))

    def test_leaks_on_demand_leave_the_status(self):
        result = self.scenario("leaks-on-demand")
        self.assertEqual((result.stdout, result.returncode), ("8\n", 0))

    def test_leaks_as_json_with_one_suppressed(self):
        result = self.scenario("leaks-at-exit", "log_format=json:" + self.suppressing("leak:large_*"))
        direct, indirect, summary = map(json.loads, result.stderr.splitlines())
        self.assertEqual(direct["allocated"]["frames"][0]["function"], "small_site")
        self.assertEqual((indirect["leak"], indirect["bytes"]), ("indirect", 500))
        self.assertEqual((summary["direct_bytes"], summary["suppressed_bytes"]), (1, 64))

    def test_suppressed_leaks_are_silent(self):
        result = self.scenario("leaks-at-exit", self.suppressing("memory-leak:*_site"))
        self.assertEqual((result.stdout, result.stderr, result.returncode), ("0\n", "", 0))

    def test_thousands_of_groups_are_all_named_and_sorted(self):
        result = self.scenario("many-leaks", "log_format=json:" + self.suppressing("leak:small_site"))
        *groups, summary = map(json.loads, result.stderr.splitlines())
        self.assertEqual((len(groups), summary["suppressed_blocks"]), (1500, 1500))
        self.assertEqual({g["allocated"]["frames"][0]["function"] for g in groups}, {"large_site"})
        sizes = [group["bytes"] for group in groups]
        self.assertEqual(sizes, sorted(sizes, reverse=True))

    def test_addresses_are_described_on_standard_error(self):
        result = self.scenario("addresses", f"log_path={self.folder}/log")
        self.assertRegex(
            result.stderr,
            r"(?s)0x1000 is the start of an 80-byte block from operator new\[\].*large_site.*"
            r"0x1051 is 1 byte after the end of a freed 80-byte block.*freed by.*small_site.*"
            r"0x2000 is an address in the heap where there is no block.*glibc's own allocator",
        )
        self.assertEqual(result.returncode, 0)

    def test_the_hook_runs_before_the_abort(self):
        result = self.scenario("hook")
        notice = "double-free|free called on an 8-byte block that was already freed|1\n"
        self.assertEqual((result.stdout, result.returncode), (notice, -signal.SIGABRT))

    def test_an_error_in_the_hook_is_reported_without_calling_it(self):
        result = self.scenario("hook", "on_error=continue")
        self.assertEqual(result.stdout.splitlines()[1:], ["errno kept"])
        self.assertIn("ERROR: free-list-corruption", result.stderr)

    def test_an_error_inside_a_report_ends_the_process(self):
        result = self.scenario("recursion", "on_error=continue")
        self.assertIn("ERROR: double-free at 0x1000, met while another report", result.stderr)
        self.assertEqual(result.returncode, -signal.SIGABRT)

    def test_racing_frees_are_not_blamed_on_the_finder(self):
        report = self.scenario("race").stderr
        self.assertIn("\nan 8-byte block freed by two threads at once\n", report)
        self.assertNotIn("run again", report)

    def test_a_helper_that_hangs_is_ended(self):
        self.assertEqual(self.scenario("slow-helper").stdout, "timed out\n")

    def test_the_ring_keeps_the_latest_errors(self):
        self.assertEqual(
            self.scenario("ring", "on_error=continue").stdout,
            "18 18 heap-buffer-overflow: "
            "memory written 0 bytes after the end of an 18-byte block\n",
        )
