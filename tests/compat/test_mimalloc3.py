"""Programs that are built for mimalloc 3.4 or later.

To run them on a real library as well, set HEAPWARD_TEST_MIMALLOC3 to its path.
"""

import json
import os
import unittest

import support

REAL = os.environ.get("HEAPWARD_TEST_MIMALLOC3")


def linked_with(library, *flags):
    folder = os.path.dirname(library)
    return support.compile_program("tests/compat/mimalloc3.c", *flags, library, f"-Wl,-rpath,{folder}")


def program(*flags):
    """The stand-in lacks most of the functions, so this is linked with ours too."""
    name = "-Wl,-soname,libmimalloc.so.3"
    library = support.compile_program("tests/compat/mimalloc3_stand_in.c", "-shared", "-fPIC", name)
    link = library.with_name("libmimalloc.so.3")
    if not link.is_symlink():
        link.symlink_to(library)
    return linked_with(link, *flags, support.LIBRARY, "-Wl,--no-as-needed")


class Mimalloc3(unittest.TestCase):
    def check_cases(self, binary, modes):
        cases = support.check_output([binary], "secure").split()
        self.assertGreater(len(cases), 8)
        for case in cases:
            for mode in modes:
                if case.startswith("bug_" if mode else ("bug_", "heapward_")):
                    continue
                with self.subTest(case=case, mode=mode):
                    result = support.run([binary, case], mode)
                    self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_cases(self):
        self.check_cases(program(), support.MODES)

    @unittest.skipUnless(REAL, "HEAPWARD_TEST_MIMALLOC3 is not set")
    def test_cases_with_the_real_library(self):
        self.check_cases(linked_with(REAL), (None, *support.MODES))

    def test_json(self):
        whole, heap = json.loads(support.check_output([program(), "heapward_json"], "secure"))
        self.assertEqual(heap["malloc_requested"]["current"], 1234)
        self.assertGreater(whole["process"]["rss_current"], 0)

    def test_what_is_not_supported_is_named_and_raises_no_alarm(self):
        for mode in support.MODES:
            result = support.run([program("-DFROM_THE_FUTURE"), "heapward_future"], mode)
            self.assertEqual((result.returncode, result.stdout), (0, "freed 0\nfreed 1\nfreed 2\n"))
            self.assertEqual(len(result.stderr.splitlines()), 2)
            for name in "mi_future_malloc", "mi_arena_unload":
                self.assertIn(f"the program uses {name}, which is not supported", result.stderr)

    @support.needs_checks
    def test_bugs_are_reported(self):
        for case, kind in ("bug_heap_is_gone", "invalid-heap"), ("bug_overflow", "heap-buffer-overflow"):
            for mode in support.MODES:
                self.assertIn(f"ERROR: {kind}", support.run([program(), case], mode, "symbolize=0").stderr)
