"""Calls that reach the kernel, overlapping copies, and the last look at the heap."""

import re
import signal
import unittest

import support

OVERFLOW, FREED = "heap-buffer-overflow", "heap-use-after-free"


def scenario(name, mode="debug", options=""):
    program = support.compile_program("tests/bugs/call_scenarios.c", "-w")
    return support.run([program, name], mode, f"symbolize=0:{options}")


class CorrectUse(unittest.TestCase):
    def test_is_silent(self):
        for mode in (None, *support.MODES):
            result = scenario("correct", mode)
            self.assertEqual((result.returncode, result.stdout + result.stderr), (0, ""), mode)

    def test_no_export_hides_a_version_that_differs(self):
        """We export one symbol for all of libc's versions, so each difference needs thought."""
        considered = {"memcpy", "posix_spawn", "posix_spawnp", "realpath"}
        libc = support.check_output([*support.CC, "-print-file-name=libc.so.6"]).strip()
        ours, theirs = (
            set(re.findall(r"(\w+) [TWi] (\w+)", support.check_output(["nm", "-D", file])))
            for file in (support.LIBRARY, libc)
        )
        names = [name for _, name in theirs]
        self.assertEqual({name for _, name in ours if names.count(name) > 1} - considered, set())


@support.needs_checks
class Mistakes(unittest.TestCase):
    def assert_found(self, cases, modes=("debug", "guard"), options=""):
        for name, (kind, words) in cases.items():
            for mode in modes:
                with self.subTest(name, mode=mode):
                    result = scenario(name, mode, options)
                    self.assertRegex(result.stderr, f"(?s)ERROR: {kind}\n.*{words}")
                    if name != "then_child_execs":
                        self.assertEqual(result.returncode, -signal.SIGABRT)

    def test_in_a_call(self):
        self.assert_found({
            "stat_too_small": (OVERFLOW, "8-byte block.*call to (__x)?stat"),
            "getcwd_too_small": (OVERFLOW, "1 byte written 0 bytes after.*call to getcwd"),
            "peer_too_small": (OVERFLOW, "8 bytes written.*call to getsockname"),
            "known_ioctl": (OVERFLOW, "4 bytes written.*call to ioctl"),
            "lock_freed": (FREED, "call to fcntl"),
            "freed_while_waiting": (FREED, "call to read"),
            "stream_closed": (FREED, "call to fputs"),
            "stream_buffer_freed": (FREED, "512-byte block.*call to fclose"),
        })

    def test_in_a_call_that_is_judged_afterwards(self):
        """A guard may stop libc's own code first."""
        names = ("span_too_far", "split_too_far", "number_too_far", "scan_too_much")
        self.assert_found(dict.fromkeys(names, (OVERFLOW, "13-byte block.*(call to|Read here)")))

    def test_a_guard_never_fails_a_call_silently(self):
        cases = {
            "unknown_ioctl": (FREED, "call to ioctl"),
            "unknown_ioctl_too_small": (OVERFLOW, "16-byte block.*call to ioctl"),
            "member_freed": (FREED, "call to setsockopt"),
        }
        self.assert_found(cases, ["guard"])

    def test_a_reported_call_gets_past_the_guard(self):
        result = scenario("goes_on", "guard", "on_error=continue")
        self.assertEqual((result.stdout, result.stderr.count("ERROR")), ("went on\n", 2))

    def test_overlap(self):
        self.assert_found({
            "overlap": ("memcpy-param-overlap", "share 5 bytes of a 16-byte block"),
            "overlap_on_stack": ("strcpy-param-overlap", "share 3 bytes, at .* stack"),
            "overlap_by_append": ("strcat-param-overlap", "share 3 bytes"),
        })
        self.assertEqual(scenario("overlap", options="check_overlap=0").returncode, 0)

    def test_damage_is_found_before_the_end(self):
        cases = {
            "then_exec": (OVERFLOW, "the check before exec"),
            "then_child_execs": (OVERFLOW, "the check before exec"),
            "then_assert": (OVERFLOW, "the check at abort"),
            "then_handled_abort": (OVERFLOW, "the check at abort"),
            "then_trap": (OVERFLOW, "the check at SIG(ILL|TRAP)"),
            "then_terminated": (OVERFLOW, "the check at SIGTERM"),
        }
        self.assert_found(cases, ["debug"])
        result = scenario("then_terminated", options="on_error=continue")
        self.assertEqual(result.returncode, -signal.SIGTERM)
