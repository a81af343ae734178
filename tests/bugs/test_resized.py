"""A realloc that leaves the block where it is checks it like any other."""

import itertools
import unittest

import support

SIZES = (3000, 40000, 200000, 3000000)


@support.needs_checks
class Resized(unittest.TestCase):
    def assert_realloc_reports(self, scenario, kind, modes=support.MODES[:2]):
        program = support.compile_program("tests/bugs/resized.c", "-w")
        for mode, size in itertools.product(modes, SIZES):
            with self.subTest(scenario=scenario, mode=mode, size=size):
                env = {"FIRST_SIZE": str(size)}
                report = support.run([program, scenario], mode, "auto_guard=0", env=env).stderr
                self.assertRegex(report, f"(?s)ERROR: ({kind}).*realloc")
                if support.HAVE_LIBDW:
                    self.assertRegex(report, "The block was allocated.*\n +#0 take_step")

    def test_overflow(self):
        for change in ("growing", "shrinking", "staying"):
            self.assert_realloc_reports(f"overflow_while_{change}", "heap-buffer-overflow")

    def test_underflow(self):
        self.assert_realloc_reports("underflow_while_growing", "heap-buffer-underflow", ["debug"])

    def test_use_after_free(self):
        self.assert_realloc_reports("free_while_growing", "double-free|heap-use-after-free")
