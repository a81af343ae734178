"""heapward.h: its behaviour, and that the header, the exports and the manual agree."""

import json
import re
import tempfile
import unittest
from pathlib import Path

import support

LINK = (support.LIBRARY, f"-Wl,-rpath,{support.LIBRARY.parent}")
HEADER = support.SOURCE_DIR / "lib/heapward.h"
MANUAL = support.SOURCE_DIR / "man/heapward.3"
# In a slot, in a page of its own and in a segment of its own.
SIZES = (40, 200_001, 3_000_001)


def hunt(case, mode, size=40, options="", **keywords):
    program = support.compile_program("tests/api/hunting.c", *LINK)
    return support.run([program, case, size], mode, options, **keywords)


class CorrectUse(unittest.TestCase):
    def check_all_cases(self, source):
        program = support.compile_program(source, *LINK)
        cases = support.check_output([program]).split()
        self.assertTrue(cases)
        for case in cases:
            for mode in support.MODES:
                with self.subTest(case=case, mode=mode):
                    result = support.run([program, case], mode)
                    self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_heaps(self):
        self.check_all_cases("tests/api/heaps.c")

    def test_arenas(self):
        self.check_all_cases("tests/api/arenas.c")


class Misuse(unittest.TestCase):
    def check_report(self, result, pattern):
        self.assertNotEqual(result.returncode, 0)
        self.assertRegex(result.stderr, f"(?s)ERROR: {pattern}")
        self.assertNotIn("not true", result.stderr)

    @support.needs_checks
    def test_destroy_keeps_the_checks(self):
        for mode in support.MODES:
            for size in SIZES:
                with self.subTest(mode=mode, size=size):
                    result = hunt("overflow_then_destroy", mode, size, "symbolize=0")
                    self.check_report(result, "heap-buffer-overflow.*hw_heap_destroy")
                    result = hunt("free_after_destroy", mode, size, "symbolize=0")
                    self.check_report(result, "double-free")

    @support.needs_checks
    @support.needs_libdw
    def test_destroy_is_the_free_of_a_later_use(self):
        for mode, size in (("debug", 40), ("debug", SIZES[2]), ("guard", 40)):
            with self.subTest(mode=mode, size=size):
                self.check_report(
                    hunt("write_after_destroy", mode, size),
                    "heap-use-after-free.*was freed.*end_heap.*was allocated.*make_block",
                )

    def test_a_heap_that_may_not_be_used_is_named_and_left_alone(self):
        for case, summary in (
            ("allocate_in_other_thread", r"hw_heap_malloc called on a heap that only thread \d+"),
            ("destroy_in_other_thread", r"hw_heap_destroy called on a heap that only thread \d+"),
            ("destroy_twice", "deleted or destroyed"),
            ("heap_of_ended_thread", "whose thread has ended"),
            ("wild_heap", "a pointer that is not a heap"),
        ):
            with self.subTest(case=case):
                result = hunt(case, "secure", options="on_error=continue:symbolize=0")
                self.check_report(result, f"invalid-heap.*{summary}")
                self.assertEqual(result.returncode, 1)


class Hunting(unittest.TestCase):
    def output_of(self, *arguments, **keywords):
        result = hunt(*arguments, **keywords)
        self.assertEqual(result.returncode, 0, result.stderr)
        return result

    @support.needs_checks
    def test_verify_reports_and_goes_on(self):
        for mode in support.MODES:
            result = self.output_of("verify_goes_on", mode, options="symbolize=0")
            self.assertEqual(result.stdout, "heap-buffer-overflow at 40\n")
            self.assertEqual(result.stderr.count("ERROR: heap-buffer-overflow"), 2)

    @support.needs_checks
    def test_callback_comes_before_the_abort(self):
        result = hunt("callback_comes_before_the_abort", "debug")
        self.assertEqual((result.returncode, result.stdout), (-6, "invalid-free at 1\n"))

    def test_describe(self):
        for mode in support.MODES:
            self.assertRegex(
                self.output_of("describe", mode, options="symbolize=0").stderr,
                r"(?s)3 bytes inside a \d+-byte block.*0 bytes after the end.*start of a freed"
                ".*this thread's stack.*no memory is mapped",
            )

    def test_find_block(self):
        for mode in support.MODES:
            for size in SIZES:
                has_stacks = self.output_of("find_block", mode, size).stdout == "stacks\n"
                self.assertEqual(has_stacks, support.SECURE)

    def test_structures_of_other_versions(self):
        self.output_of("structures_of_other_versions", "secure")

    def test_snapshot(self):
        with tempfile.TemporaryDirectory() as folder:
            live = int(self.output_of("snapshot", support.MODES[-1], 12345, cwd=folder).stdout)
            command = [support.HEAPDUMP, "stats", "--format", "json", f"{folder}/saved"]
            totals = json.loads(support.check_output(command))["totals"]
        self.assertEqual(totals["live_bytes"], live)
        self.assertGreaterEqual(live, 12345)

    @support.needs_checks
    def test_leaks_on_demand(self):
        result = self.output_of("leaks_on_demand", "debug")
        self.assertEqual(result.stdout, "5\n")
        self.assertIn("memory-leak", result.stderr)

    @support.needs_checks
    @support.needs_program("gdb")
    def test_from_gdb(self):
        steps = ["break stop_here", "run", "call (void) hw_describe(block + 3)"]
        steps += ["print (long) hw_verify()", "continue"]
        program = support.compile_program("tests/api/hunting.c", *LINK)
        result = support.run(
            ["gdb", "-nx", "-batch", *(f"-ex={step}" for step in steps)]
            + ["--args", program, "for_a_debugger"],
            env={"DEBUGINFOD_URLS": ""},
        )
        if "ptrace" in result.stderr or "extended state" in result.stderr:
            self.skipTest("gdb cannot call functions on this system")
        self.assertRegex(result.stderr, "(?s)3 bytes inside a 40-byte block.*heap-buffer-overflow")
        self.assertRegex(result.stdout, r"(?s)\$1 = 1\n.*went on")


class InStep(unittest.TestCase):
    def setUp(self):
        self.header = re.sub(r"(?s)/\*.*?\*/", "", HEADER.read_text())
        self.manual = MANUAL.read_text()
        self.declarations = re.findall(r"(?m)^(?!typedef)(\w[\w ]*[ *])(hw_\w+)\(", self.header)
        self.functions = {name for _, name in self.declarations}

    def section(self, title):
        return re.search(rf"(?s)\n\.Sh {title}\n(.*?)\n\.Sh ", self.manual)[1]

    def test_exports(self):
        symbols = support.check_output(["nm", "-D", support.LIBRARY])
        self.assertEqual(set(re.findall(r" T (hw_\w+)", symbols)), self.functions)

    def test_manual_covers_every_name(self):
        self.assertEqual(set(re.findall(r"\.Nm (hw_\w+)", self.section("NAME"))), self.functions)
        members = re.findall(r"(?m)^  \w.*?(\w+);", self.header)
        names = set(re.findall(r"\b(?:hw|HW)_\w+", self.header) + members)
        self.assertEqual(names - set(re.findall(r"\w+", self.section("DESCRIPTION"))), set())

    def test_synopsis_compiles_against_the_header(self):
        found = re.findall(r"\.Ft (.*)\n\.Fn (\w+) (.*)", self.section("SYNOPSIS"))
        self.assertEqual({name for _, name, _ in found}, self.functions)
        source = "".join(
            f"{result} {name}({parameters.replace(chr(34) + ' ', ', ')});\n".replace('"', "")
            for result, name, parameters in found
        )
        for compiler, language in ((support.CC, "c"), (support.CXX, "c++")):
            standard = "-std=c99" if language == "c" else "-std=c++11"
            command = [*compiler, standard, "-pedantic", "-Wall", "-Werror", "-fsyntax-only"]
            support.check_output([*command, "-include", HEADER, "-x", language, "-"], input=source)

    def test_examples_run(self):
        examples = re.findall(r"(?s)\.Bd -literal[^\n]*\n(#include.*?)\.Ed", self.manual)
        self.assertGreaterEqual(len(examples), 2)
        with tempfile.TemporaryDirectory() as folder:
            program = Path(folder, "example")
            for example in examples:
                command = [*support.CC, "-Wall", "-Werror", f"-I{HEADER.parent}", "-o", program]
                command += ["-x", "c", "-", "-x", "none", *LINK]
                support.check_output(command, input=example.replace(r"\e", "\\"))
                self.assertTrue(support.check_output([program]))
