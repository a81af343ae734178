"""Which blocks the default mode guards, and whom its reports name."""

import json
import resource
import shutil
import signal
import tempfile
import unittest

import support

VICTIM = r"The block was allocated.*\n.*xmalloc.*\n.*wrapped_twice.*\n.*make_victim"


def play(name, options="", **popen):
    program = support.compile_program("tests/bugs/policy.c", "-w")
    return support.run([program, name], "debug", options, **popen)


@support.needs_checks
@support.needs_libdw
class Policy(unittest.TestCase):
    def assert_stops(self, name, kind="heap-use-after-free", **popen):
        for options in ("", "guard_markers=0"):
            with self.subTest(name=name, options=options):
                result = play(name, options, **popen)
                self.assertRegex(result.stderr, f"ERROR: {kind}\n.*read")
                self.assertRegex(result.stderr, VICTIM)
                self.assertEqual(result.returncode, -signal.SIGABRT)

    def test_a_new_stack_is_guarded_whatever_came_before(self):
        for name in ("behind_a_hot_wrapper", "after_a_hoarder", "after_many_forks"):
            self.assert_stops(name)

    def test_a_full_stack_table_has_room_for_a_new_call(self):
        limit = 256 << 20  # which leaves room for a quarter of the program's stacks
        self.assert_stops(
            "after_recursion",
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        )

    def test_a_rare_stack_keeps_its_freed_blocks(self):
        self.assert_stops("long_after_free")

    def test_realloc_moves_a_guarded_block(self):
        self.assert_stops("after_realloc_by_nothing")

    def test_a_hot_stack_keeps_getting_guards(self):
        self.assert_stops("on_every_hundredth_pass")

    def test_a_guard_is_wide(self):
        self.assert_stops("a_row_too_far", "heap-buffer-overflow")

    def test_one_option_turns_it_off(self):
        result = play("behind_a_hot_wrapper", "auto_guard=0")
        self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_a_reused_address_shows_its_earlier_owner(self):
        report = play("stale_pointer_to_a_reused_address", "auto_guard=0:quarantine=0").stderr
        self.assertRegex(report, r"(?s)double-free.*An earlier block at this address.*make_victim")
        self.assertIn("may be left over", " ".join(report.split()))

    def test_touched_pages_of_a_big_block_are_poisoned(self):
        report = play("write_to_a_freed_table_of_zeros", "auto_guard=0").stderr
        self.assertIn("1 byte written 20000 bytes inside a freed 40000-byte block", report)

    def test_only_what_a_hot_stack_left_unused_goes_without_poison(self):
        for name, offset in (("hot_buffer_where_it_was_used", 5000),
                             ("rare_buffer_where_it_was_not", 15000)):
            with self.subTest(name):
                report = play(f"write_to_a_{name}").stderr
                self.assertIn(f"{offset} bytes inside a freed 20000-byte block", report)

    def test_the_system_s_shell_and_utilities_are_spared_their_guards(self):
        def guarded_blocks(command, options=""):
            with tempfile.TemporaryDirectory() as folder:
                options = f"dump_at_exit={folder}/heap:{options}"
                support.check_output(command, "debug", options)
                listing = [support.HEAPDUMP, "sites", "--format=json", f"{folder}/heap"]
                sites = json.loads(support.check_output(listing))["sites"]
            return sum(site["guarded_blocks"] for site in sites)

        shell = ["/bin/bash", "-c", ":"]
        self.assertEqual(guarded_blocks(shell), 0)
        self.assertGreater(guarded_blocks(shell, "auto_guard_effort=2"), 0)
        with tempfile.TemporaryDirectory() as folder:
            self.assertGreater(guarded_blocks([shutil.copy("/bin/sed", folder), "--version"]), 0)
