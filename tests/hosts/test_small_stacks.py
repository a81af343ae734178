"""How much of its caller's stack the allocator takes."""

import signal
import unittest

import support

# The figure of docs/hosts.md, and the frames of the scenario itself.
MOST_BYTES = 1024 + 96
BUGS = {
    "bug_double_free": ("double-free", "free_twice"),
    "bug_overflow": ("heap-buffer-overflow", "overflow"),
    "bug_mismatch": ("alloc-dealloc-mismatch", "mismatch"),
    "bug_memcpy": ("heap-buffer-overflow", "copy_too_much"),
}


def program():
    # The dynamic loader takes more than that to bind a function at its first call.
    flags = "-std=c++17", "-Wl,-z,now", "-w"
    return support.compile_program("tests/hosts/scenarios/small_stacks.cc", *flags)


class SmallStacks(unittest.TestCase):
    def test_correct_programs(self):
        for scenario in set(support.check_output([program()]).split()) - set(BUGS):
            for mode in support.MODES:
                with self.subTest(scenario=scenario, mode=mode):
                    result = support.run([program(), scenario], mode, "quarantine=1M")
                    self.assertEqual(result.returncode, 0, result.stderr)
                    self.assertLessEqual(int(result.stdout), MOST_BYTES)

    @support.needs_checks
    def test_reports(self):
        for scenario, (kind, function) in BUGS.items():
            for mode in support.MODES[scenario == "bug_memcpy" :]:
                with self.subTest(scenario=scenario, mode=mode):
                    result = support.run([program(), scenario], mode, "on_error=continue:symbolize=0")
                    self.assertIn(f"ERROR: {kind}", result.stderr)
                    self.assertLessEqual(int(result.stdout), MOST_BYTES)
            result = support.run([program(), scenario], "debug")
            self.assertEqual(result.returncode, -signal.SIGABRT)
            if support.HAVE_LIBDW:
                self.assertRegex(result.stderr, rf"#0 .*{function}.*\n.*#1 .*enter")
