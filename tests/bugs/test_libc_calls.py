"""The checked libc calls stop at a bad argument, and otherwise do what libc's own do."""

import signal
import unittest

import support

QUICK = "symbolize=0"


def program():
    return support.compile_program("tests/bugs/libc_calls.c", "-w")


def calls():
    return [line.split() for line in support.check_output([program()]).splitlines()]


class CorrectUse(unittest.TestCase):
    def assert_silent(self, command):
        settings = [(mode, "") for mode in (None, *support.MODES)]
        if support.SECURE:
            settings += [("guard", "guard_align=1"), ("guard", "guard_side=below")]
        for mode, options in settings:
            result = support.run(command, mode, options)
            self.assertEqual((result.returncode, result.stdout + result.stderr), (0, ""), mode)

    def test_blocks_that_just_fit(self):
        self.assert_silent([program(), "fit"])

    def test_fine_points(self):
        self.assert_silent([support.compile_program("tests/bugs/libc_manners.c", "-w")])


@support.needs_checks
class Mistakes(unittest.TestCase):
    def assert_each_stops(self, mistake, kind, place, mode):
        for label, function, access in calls():
            if access == "both" and mistake != "over":
                continue
            with self.subTest(label):
                result = support.run([program(), label, mistake], mode, QUICK)
                verb = "read" if access == "read" else "written"
                self.assertRegex(result.stderr, f"ERROR: {kind}.*\n?.*{verb} {place}")
                self.assertIn(f"In a call to {function} by", result.stderr)
                self.assertEqual(result.returncode, -signal.SIGABRT)

    def test_one_byte_too_many(self):
        for mode in ("debug", "guard"):
            place = "0 bytes after the end of a 31-byte block"
            self.assert_each_stops("over", "heap-buffer-overflow", place, mode)

    def test_pointer_before_the_block(self):
        place = "4 bytes before the start of a 32-byte block"
        self.assert_each_stops("under", "heap-buffer-underflow", place, "debug")

    def test_freed_block(self):
        place = "0 bytes inside a freed 32-byte block"
        self.assert_each_stops("freed", "heap-use-after-free", place, "guard")

    def test_can_be_turned_off(self):
        for mode, options in (("debug", "check_libc=0"), ("secure", "")):
            result = support.run([program(), "memcpy_from", "over"], mode, options)
            self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_damage_by_a_reported_call_is_not_reported_again(self):
        for mode in ("debug", "guard"):
            for mistake in ("over", "under", "freed"):
                options = f"{QUICK}:on_error=continue:guard_align=1"
                result = support.run([program(), "memset", mistake], mode, options)
                self.assertEqual(result.stderr.count("ERROR"), 1, result.stderr)
                self.assertEqual(result.returncode, 1)
