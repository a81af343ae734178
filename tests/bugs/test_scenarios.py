"""Finding bugs: whom a report blames, the guard options, going on, and faults of the host's."""

import os
import re
import signal
import unittest

import support

ABORTED, CRASHED = -signal.SIGABRT, -signal.SIGSEGV
CONTINUE = "on_error=continue:exitcode=7"


def play(scenario, mode, options=""):
    program = support.compile_program("tests/bugs/scenarios.c", "-w")
    options = f"symbolize=0:{support.NO_SAMPLING}:{options}"
    return support.run([program, *scenario.split()], mode, options)


@support.needs_checks
class Case(unittest.TestCase):
    def assert_reported(self, result, kind, words="", *, stdout=""):
        self.assertRegex(result.stderr, f"(?s)ERROR: {kind}.*{words}")
        self.assertEqual((result.returncode, result.stdout), (ABORTED, stdout))

    def assert_silent(self, result, status=0):
        self.assertEqual((result.returncode, result.stderr), (status, ""))


class Damage(Case):
    def test_every_ordinary_byte_is_caught(self):
        for mode in support.MODES[:2]:
            self.assertIn(f" {48 * 145} errors", play("every_byte", mode, CONTINUE).stderr)

    def test_overflow_into_neighbours_blames_its_source(self):
        for mode in support.MODES:
            for length in (30, 100, 300):
                with self.subTest(mode=mode, length=length):
                    result = play(f"into_neighbours {length}", mode)
                    self.assert_reported(result, "heap-buffer-overflow", "end of a 39-byte block")

    def test_underflow_into_neighbours_blames_its_source(self):
        for length in (10, 18, 64 + 10, 4 * 64 + 18):
            with self.subTest(length):
                result = play(f"down_into_neighbours {length}", "debug")
                self.assert_reported(result, "heap-buffer-underflow", "start of a 39-byte block")

    def test_write_that_skips_the_canary_blames_the_nearer_block(self):
        result = play("past_the_canary 9", "debug")
        self.assert_reported(result, "heap-buffer-overflow", "9 bytes after the end of a 39-byte")

    def test_write_that_skips_the_canary_is_seen_in_a_vacant_slot(self):
        for freed in (0, 1):
            result = play(f"into_vacant_slot {freed}", "debug")
            self.assert_reported(result, "heap-buffer-overflow", "20 bytes after the end of a 40-")

    def test_program_that_closes_its_error_pipe_at_exit_still_gets_reports(self):
        for mode in support.MODES:
            self.assert_reported(play("close_at_exit 1", mode), "heap-buffer-overflow")
            result = play("close_at_exit 0", mode, "leaks=1")
            self.assertEqual(result.returncode, 1)
            self.assertIn("ERROR: memory-leak", result.stderr)

    def test_rerun_goes_on_past_earlier_errors_if_this_run_did(self):
        report = play("into_vacant_slot 1", "debug", CONTINUE).stderr
        self.assertRegex(report, r"HEAPWARD_OPTIONS=guard_site=\w+:on_error=continue")

    def test_a_full_quarantine_does_not_hold_up_the_patrol(self):
        result = play("patrol_past_quarantine", "debug")
        self.assert_reported(result, "heap-buffer-overflow", "the patrol")

    def test_endless_overflow_is_stopped_and_traced(self):
        for mode in support.MODES:
            for options in ("", "guard_pages=1"):
                with self.subTest(mode=mode, options=options):
                    result = play("run_off_the_page", mode, options)
                    self.assert_reported(result, "heap-buffer-overflow", "a 40-byte.*Written here")

    def test_every_huge_block_has_its_guard(self):
        for earlier in (0, 1000):
            result = play(f"run_off_the_last_of_many {earlier}", "secure")
            self.assert_reported(result, "heap-buffer-overflow", "600000-byte block")

    def test_guard_pages_stop_it_within_the_page(self):
        report = play("run_off_the_page", "secure", "guard_pages=1").stderr
        self.assertLess(int(re.search(r"(\d+) bytes after the end", report)[1]), 1 << 16)

    def test_patrol_finds_it_before_exit(self):
        self.assert_reported(play("patrol", "debug"), "heap-buffer-overflow", "by the patrol")

    def test_quarantine_finds_it_before_exit(self):
        result = play("write_after_free", "debug")
        words = "20 bytes inside.*by (malloc|the quarantine)"
        self.assert_reported(result, "heap-use-after-free", words)

    def test_overwritten_link(self):
        self.assert_reported(play("overwrite_link", "secure"), "free-list-corruption")

    def test_is_found_at_a_crash(self):
        result = play("overflow_then_crash", "debug")
        self.assert_reported(result, "heap-buffer-overflow", "after a segmentation fault")

    def test_is_found_when_a_child_ends_without_exit(self):
        result = play("overflow_in_child", "debug")
        self.assertIn("ERROR: heap-buffer-overflow", result.stderr)
        self.assertEqual(result.returncode, 0)


class Frees(Case):
    def test_of_what_is_no_block(self):
        places = ("global", "stack", "no memory is mapped", "1 byte inside", "16 bytes inside")
        for mode in support.MODES:
            for number, place in enumerate(places, 1):
                self.assert_reported(play(f"bad_frees {number}", mode), "invalid-free", place)

    def test_that_race_never_hand_a_block_out_twice(self):
        for mode in support.MODES[:2]:
            result = play("racing_frees", mode, f"{CONTINUE}:quarantine=0")
            self.assertIn("ERROR: double-free", result.stderr)
            self.assertEqual((result.returncode, result.stdout), (7, "survived\n"))


class Guards(Case):
    def test_below(self):
        for size in (1, 4096, 100_000):
            result = play(f"read_before {size}", "guard", "guard_side=below")
            self.assert_reported(result, "heap-buffer-underflow", "read 1 byte before the start")
            result = play(f"overflow {size}", "guard", "guard_side=below")
            self.assert_reported(result, "heap-buffer-overflow", stdout="survived\n")

    def test_byte_exact(self):
        for size in (0, 13, 4097, 100_001):
            for options in ("guard_align=1", "guard_align=1:guard_markers=0"):
                result = play(f"read_after {size}", "guard", options)
                self.assert_reported(result, "heap-buffer-overflow", "read 0 bytes after the end")

    def test_by_size(self):
        self.assert_reported(play("read_after 32", "debug", "guard_size=20-32"), "heap-buffer")
        self.assert_silent(play("read_after 48", "debug", "guard_size=20-32"))

    def test_by_sample(self):
        report = play("read_after_each 32", "debug", f"guard_sample=20:{CONTINUE}").stderr
        self.assertIn(int(re.search(r"(\d+) errors", report)[1]), range(50, 200))

    def test_by_the_site_that_a_report_names(self):
        for scenario in ("overflow 13", "overflow 100000", "underflow 13", "write_after_free"):
            with self.subTest(scenario):
                first = play(scenario, "debug").stderr
                self.assertIn("Found later", first)
                options = first.splitlines()[-1].split("HEAPWARD_OPTIONS=")[1]
                self.assertIn("guard_site=", options)
                kind = re.search(r"ERROR: ([\w-]+)", first)[1]
                self.assert_reported(play(scenario, "debug", options), kind, "Written here")

    def test_past_their_limits_say_so_once_and_go_on(self):
        with open("/proc/sys/vm/max_map_count") as file:
            enough = int(file.read()) // 4
        for options, words in (("guard_budget=1M", "guard_budget"), ("guard_markers=0", "markers")):
            result = play(f"keep_many {enough}", "guard", f"guard_budget=200M:{options}")
            self.assertEqual(result.stderr.count("cannot be guarded"), 1)
            if enough < 1 << 15:  # else the budget for memory runs out first
                self.assertIn(words, result.stderr)
            self.assert_reported(result, "heap-buffer-overflow", stdout="made\nsurvived\n")

    @unittest.skipUnless(os.environ.get("HEAPWARD_BIG_TESTS"), "needs 5 GB: set HEAPWARD_BIG_TESTS")
    def test_a_million_at_once(self):
        self.check_many(1_000_000)

    def test_more_than_there_can_be_mappings(self):
        self.check_many(70_000)

    def check_many(self, count):
        result = play(f"keep_many {count}", "guard", "guard_budget=8G")
        if "without guard markers" in result.stderr:
            self.skipTest("the kernel has no guard markers")
        self.assert_reported(result, "heap-buffer-overflow", "Written here", stdout="made\n")


class GoingOn(Case):
    def test_after_each_kind(self):
        for scenario, modes, kinds in (
            ("overflow 32", support.MODES, {"heap-buffer-overflow"}),
            ("underflow 32", ("debug", "guard"), {"heap-buffer-underflow"}),
            ("write_after_free", ("debug", "guard"), {"heap-use-after-free"}),
            ("patrol", ("debug",), {"heap-buffer-overflow"}),
            ("into_neighbours 100", ("debug",), {"heap-buffer-overflow"}),
            ("overwrite_link", ("secure",), {"free-list-corruption"}),
            ("bad_frees", support.MODES, {"invalid-free", "double-free"}),
        ):
            for mode in modes:
                with self.subTest(scenario=scenario, mode=mode):
                    result = play(scenario, mode, CONTINUE)
                    found = re.findall(r"ERROR: ([\w-]+)", result.stderr)
                    self.assertEqual(sorted(found), sorted(kinds))
                    self.assertEqual(result.returncode, 7)


class Faults(Case):
    def test_of_the_programs_own_stay_its_own(self):
        for mode in support.MODES:
            for address in ("0", "0x4141414141414141"):
                self.assert_silent(play(f"crash {address}", mode), CRASHED)

    def test_reach_a_handler_that_is_installed_later(self):
        for way in (0, 1):
            result = play(f"own_handler {way}", "guard")
            self.assert_reported(result, "heap-use-after-free", stdout="handled\n" * 3)
            result = play(f"own_handler {way}", "secure")
            self.assertEqual((result.returncode, result.stdout), (0, "handled\n" * 3))

    def test_on_a_pointer_from_a_freed_or_unwritten_block_are_explained(self):
        for scenario, kind, source in (
            ("follow_freed", "heap-use-after-free", "a freed block"),
            ("follow_unwritten", "wild-heap-access", "uninitialised heap memory"),
        ):
            for use in range(3):
                with self.subTest(scenario=scenario, use=use):
                    words = f"pointer that it read from {source}.*The block was allocated"
                    self.assert_reported(play(f"{scenario} {use}", "debug"), kind, words)
