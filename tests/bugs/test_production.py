"""Secure mode: who allocated, the sampled profile and guards, poison, and its secrets."""

import json
import tempfile
import unittest

import support


def play(name, options=support.NO_SAMPLING):
    program = support.compile_program("tests/bugs/production.cc", "-w")
    return support.run([program, name], "secure", options)


@support.needs_checks
@support.needs_libdw
class Production(unittest.TestCase):
    def assert_names(self, result, kind, function):
        self.assertIn(f"ERROR: {kind}", result.stderr)
        self.assertRegex(result.stderr, f"The block was allocated.*\n +#0 {function}")

    def test_the_caller_is_found_through_libc_and_operator_new(self):
        self.assert_names(play("free_a_copy_twice"), "double-free", "copy_name")
        self.assert_names(play("overflow_an_array"), "heap-buffer-overflow", "make_array")

    def test_callers_can_be_turned_off(self):
        report = play("overflow_an_array", f"{support.NO_SAMPLING}:callers=0").stderr
        self.assertIn("ERROR: heap-buffer-overflow", report)
        self.assertNotIn("make_array", report)

    def test_a_write_after_free_is_seen_when_the_slot_is_used_again(self):
        result = play("write_to_the_middle_after_free")
        self.assert_names(result, "heap-use-after-free", "make_victim")
        self.assertIn("50 bytes inside", result.stderr)

    def test_poison_is_whole_again_after_a_rush(self):
        self.assertIn("500 bytes inside a freed 1000-byte block", play("write_after_a_rush").stderr)

    def test_a_rare_path_stops_with_both_stacks(self):
        result = play("read_after_free", "")
        self.assert_names(result, "heap-use-after-free", "make_victim")
        self.assertRegex(result.stderr, "The block was freed.*\n +#0 read_after_free")

    def test_a_new_block_shows_no_canary(self):
        result = play("look_for_a_canary")
        self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_the_profile_estimates_each_site(self):
        """A site's 763 samples vary by 3.2%, so 20% is passed less than once in 10^9 runs."""
        with tempfile.TemporaryDirectory() as folder:
            play("hold_fifty_megabytes_twice", f"dump_at_exit={folder}/heap")
            command = [support.HEAPDUMP, "sites", "--format=json", f"{folder}/heap"]
            listing = json.loads(support.check_output(command))
        self.assertIs(listing["estimated"], True)
        held = {s["frames"][0]["function"]: s["live_bytes"] for s in listing["sites"][:2]}
        for function in ("small_records()", "medium_records()"):
            self.assertAlmostEqual(held[function] / 50e6, 1, delta=0.2)
