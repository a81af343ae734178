"""Programs that are built for mimalloc, run on the real library and with ours preloaded."""

import re
import unittest
from pathlib import Path

import support

REAL = Path(support.check_output([*support.CC, "-print-file-name=libmimalloc.so"]).strip())
HEADER = Path("/usr/include/mimalloc.h")
HAVE_MIMALLOC = HEADER.exists() and "MI_MALLOC_VERSION 209" in HEADER.read_text()


def functions_of(library):
    return set(re.findall(r" T (\w+)", support.check_output(["nm", "-D", library])))


def mixing(*flags):
    return support.compile_program("tests/compat/mimalloc_mixing.cc", "-std=c++17", *flags, REAL)


@unittest.skipUnless(HAVE_MIMALLOC, "mimalloc 2.0.9 is not installed")
class Mimalloc(unittest.TestCase):
    def check_agreement(self, program, case, **keywords):
        expected = support.check_output([program, case], **keywords)
        for mode in support.MODES:
            with self.subTest(case=case, mode=mode):
                result = support.run([program, case], mode, **keywords)
                self.assertEqual((result.returncode, result.stderr), (0, ""))
                self.assertEqual(result.stdout, expected)

    def check_all_cases(self, program):
        cases = support.check_output([program]).split()
        self.assertTrue(cases)
        for case in cases:
            if not case.startswith(("bug_", "heapward_")):
                self.check_agreement(program, case)

    def test_no_function_of_the_real_library_is_reached(self):
        names = functions_of(REAL)
        self.assertGreater(len(names), 170)
        program = support.compile_program("tests/compat/mimalloc.c", REAL)
        owners = support.check_output([program, "heapward_owners"], "secure", input=" ".join(names))
        self.assertEqual(owners.splitlines(), [str(support.LIBRARY)] * len(names))

    def test_calls_that_are_bound_at_once(self):
        program = support.compile_program("tests/compat/mimalloc.c", REAL)
        self.check_agreement(program, "other_names", env={"LD_BIND_NOW": "1"})

    def test_c(self):
        self.check_all_cases(support.compile_program("tests/compat/mimalloc.c", REAL))

    def test_cxx(self):
        self.check_all_cases(mixing())

    def test_cxx_with_its_operators(self):
        self.check_all_cases(mixing("-DREPLACE_NEW"))

    def test_options_come_from_the_environment(self):
        program = support.compile_program("tests/compat/mimalloc.c", REAL)
        settings = {"MIMALLOC_MAX_ERRORS": "3", "MIMALLOC_ALLOW_DECOMMIT": "off"}
        self.check_agreement(program, "options", env=settings)
        wanted = {"MIMALLOC_SHOW_STATS": "1"}
        shown = support.run([program, "strings"], "secure", env=wanted).stderr
        self.assertEqual(shown.count("live blocks"), 1)
        self.assertEqual(support.run(["true"], "secure", env=wanted).stderr, "")

    def test_new_calls_the_handler_and_throws(self):
        for flags in ((), ("-DREPLACE_NEW",)):
            support.check_output([mixing(*flags), "heapward_throws"], "secure")

    @support.needs_checks
    def test_bugs_are_reported_and_reach_the_error_function(self):
        for case, kind, code in (
            ("bug_double_free", "double-free", "EAGAIN"),
            ("bug_overflow", "heap-buffer-overflow", "EFAULT"),
            ("bug_size", "new-delete-type-mismatch", "EINVAL"),
        ):
            for mode in support.MODES:
                with self.subTest(case=case, mode=mode):
                    result = support.run([mixing(), case], mode)
                    self.assertNotEqual(result.returncode, 0)
                    self.assertRegex(result.stderr, f"(?s)ERROR: {kind}.*code {code}")
