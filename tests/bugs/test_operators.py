"""C++'s new and delete: every form works, mismatches are found, and look-alikes are not."""

import signal
import unittest

import support

HERE = "tests/bugs/operators/"
LIBRARY = ("-shared", "-fPIC")
MISTAKES = {
    "new-free": "alloc-dealloc-mismatch.*free called on an 8-byte block from operator new",
    "array-free": r"alloc-dealloc-mismatch.*free called on a 16-byte block from operator new\[\]",
    "new-realloc": "alloc-dealloc-mismatch.*realloc called on an 8-byte block from operator new",
    "malloc-delete": "alloc-dealloc-mismatch.*delete called on an 8-byte block from malloc",
    "malloc-array": r"alloc-dealloc-mismatch.*delete\[\] called on an 8-byte block from malloc",
    "array-delete": r"alloc-dealloc-mismatch.*delete called on .* from operator new\[\]",
    "new-array": r"alloc-dealloc-mismatch.*delete\[\] called on .* from operator new",
    "base": "new-delete-type-mismatch.*size 8 on a 40-byte block",
    "array-size": "new-delete-type-mismatch.*size 11 on a 10-byte block",
}
ALIGNMENTS = {
    "alignment-missing": "new-delete-type-mismatch.*no alignment on .* with alignment 64",
    "alignment-wrong": "new-delete-type-mismatch.*alignment 32 on .* with alignment 64",
    "alignment-unasked": "new-delete-type-mismatch.*alignment 16 on .* with no alignment",
}


def build(name, *flags):
    return support.compile_program(HERE + name, "-std=c++17", "-fsized-deallocation", "-w", *flags)


def forms_on_libcxx():
    """Compiled with libstdc++'s headers, whose few names in use here libc++ has too."""
    runtime = ("-l:libc++.so.1", "-l:libc++abi.so.1", "-lgcc_s", "-lc")
    if "/" not in support.check_output([*support.CC, "-print-file-name=libc++.so.1"]):
        raise unittest.SkipTest("libc++ is not installed")
    return build("forms.cc", *LIBRARY, "-nodefaultlibs", *runtime)


class Case(unittest.TestCase):
    def assert_silent(self, command, options=""):
        for mode in support.MODES:
            result = support.run(command, mode, options)
            self.assertEqual((result.returncode, result.stderr), (0, ""), (mode, result.stdout))

    def assert_found(self, program, mistake, modes=support.MODES):
        for mode in modes:
            with self.subTest(mistake=mistake, mode=mode):
                result = support.run([program, mistake], mode, "symbolize=0")
                self.assertRegex(result.stderr, "(?s)ERROR: " + (MISTAKES | ALIGNMENTS)[mistake])
                self.assertEqual(result.returncode, -signal.SIGABRT)


class Forms(Case):
    def test_in_a_program(self):
        self.assert_silent([build("forms.cc")])
        self.assert_silent([build("forms.cc", "-no-pie", "-fno-pie")])

    def test_in_a_library_of_a_c_program(self):
        host = support.compile_program(HERE + "c_host.c")
        self.assert_silent([host, build("forms.cc", *LIBRARY)])
        self.assert_silent([host, build("forms.cc", *LIBRARY, "-static-libstdc++")])

    def test_with_two_runtimes(self):
        host = support.compile_program(HERE + "c_host.c")
        self.assert_silent([host, forms_on_libcxx(), build("forms.cc", *LIBRARY)])

    def test_with_some_replaced(self):
        replacements = support.SOURCE_DIR / HERE / "replacements.cc"
        for chosen in ("OWN_NEW", "OWN_DELETE", "OWN_NEW OWN_DELETE HEADER=16", "OWN_NEW_ARRAY",
                       "OWN_DELETE_ARRAY"):
            with self.subTest(chosen):
                flags = [f"-D{name}" for name in chosen.split()]
                self.assert_silent([build("forms.cc", replacements, *flags)])


def trader(*partner_flags, flags=()):
    return build("trader.cc", build("partner.cc", *LIBRARY, "-O2", *partner_flags), *flags)


HIDE = f"-Wl,--version-script={support.SOURCE_DIR / HERE}/partner.map"
BARE = ("-DBARE_NEW", "-DBARE_DELETE")


class PrivateOperators(Case):
    def test_in_a_library(self):
        for flags in (
            ("-static-libstdc++", "-Wl,--exclude-libs,ALL", "-s"),
            ("-static-libstdc++", "-Wl,-Bsymbolic", "-s"),
            (*BARE, "-Wl,-Bsymbolic-functions", "-s"),
            (*BARE, "-fno-semantic-interposition"),
            (*BARE, HIDE, "-flto"),
            ("-DBARE_NEW", HIDE),
            ("-DOWN_NEW_ARRAY", "-DOWN_DELETE_ARRAY", HIDE),
        ):
            with self.subTest(flags):
                self.assert_silent([trader(*flags)])

    def test_in_the_program(self):
        self.assert_silent([trader(flags=("-static-libstdc++", "-s"))])
        self.assert_silent([trader(flags=("-static-libstdc++", "-Wl,--exclude-libs,ALL", "-s"))])

    @support.needs_checks
    def test_do_not_hide_mistakes_made_elsewhere(self):
        program = trader("-static-libstdc++", "-Wl,--exclude-libs,ALL", "-s")
        for mistake in MISTAKES:
            needs_stacks = "free" in mistake or "malloc" in mistake
            self.assert_found(program, mistake, ["debug" if needs_stacks else "secure"])


@support.needs_checks
class Mismatches(Case):
    def test_are_found(self):
        for mistake in MISTAKES:
            self.assert_found(trader(), mistake)

    def test_of_alignment_are_found(self):
        for mistake in ALIGNMENTS:
            self.assert_found(trader(), mistake, ["debug", "guard"])
            self.assert_silent([trader(), mistake], "new_delete_type_mismatch=0")

    def test_can_be_allowed(self):
        self.assert_silent([trader(), "new-free"], "alloc_dealloc_mismatch=0")
        self.assert_silent([trader(), "base"], "new_delete_type_mismatch=0")
