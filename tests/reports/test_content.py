"""What a report says."""

import contextlib
import os
import pty
import shutil
import signal

import report_scenarios
import support
from report_scenarios import line_of, program


class Wording(report_scenarios.ScenarioTest):
    def test_each_kind_has_its_sentence(self):
        block = "13-byte block"
        for (words, kind), sentence in {
            ("scribble 13", "heap-buffer-overflow"):
                f"1 byte written 0 bytes after the end of a {block}",
            ("scribble -2", "heap-buffer-underflow"):
                f"1 byte written 2 bytes before the start of a {block}",
            ("write-after-free", "heap-use-after-free"):
                f"1 byte written 5 bytes inside a freed {block}",
            ("double-free", "double-free"):
                f"free called on a {block} that was already freed",
            ("mismatch", "alloc-dealloc-mismatch"):
                "free called on an 8-byte block from operator new[]",
            ("wrong-size", "new-delete-type-mismatch"):
                "operator delete called with size 8 on a 24-byte block",
        }.items():
            with self.subTest(words):
                heading, second = self.scenario(words, "symbolize=0").stderr.splitlines()[:2]
                self.assertRegex(heading, rf"^==\d+== heapward: ERROR: {kind}$")
                self.assertEqual(second, sentence)

    @support.needs_libdw
    def test_an_invalid_pointer_is_identified(self):
        for name, phrase in {
            "interior": "a pointer 16 bytes inside a 64-byte block",
            "stack": "on this thread's stack",
            "global": f"the global 'global_table' of {program()}",
            "literal": "string literal",
            "file": f"a mapping of {program()}",
            "brk": "glibc's own allocator",
            "null": "close to NULL",
            "junk": "one byte repeated",
        }.items():
            with self.subTest(name):
                (record,) = self.records(f"stray {name}")
                self.assertEqual(record["kind"], "invalid-free")
                self.assertIn(phrase, " ".join([record["summary"], *record.get("notes", [])]))

    def test_the_damage_is_marked(self):
        report = self.scenario("scribble 13").stderr
        self.assertRegex(report, r"(?m)^    0x\w+0 .*\[78\].*\|.{13}x..\|$")

    def test_damage_up_to_the_edge_of_the_slot_may_be_longer(self):
        report = self.scenario("scribble 15", mode="secure").stderr
        self.assertIn("\nat least 1 byte written 2 bytes after the end", report)

    def test_an_unrelated_finder_comes_last(self):
        self.assertRegex(self.scenario("write-after-free").stderr, r"(?s)allocated by.*Found later by")
        self.assertRegex(self.scenario("scribble 13").stderr, r"(?s)Found later by.*allocated by")

    def test_json_holds_the_facts(self):
        (record,) = self.records("scribble 14")
        facts = [record[key] for key in ("type", "size", "offset", "length", "access", "found")]
        self.assertEqual(facts, ["error", 13, 14, 1, "write", "later"])
        self.assertEqual(record["here"]["thread"], record["pid"])
        self.assertEqual(record["allocated"]["thread_name"], "scenarios")
        place = int(record["address"], 16) - int(record["memory"]["start"], 16)
        self.assertEqual(bytes.fromhex(record["memory"]["bytes"])[place], ord("x"))

    def test_a_thread_name_stays_text(self):
        self.assertIn(r'"w\x1b[1m"\xff\x0a":', self.scenario("named-thread").stderr)
        (record,) = self.records("named-thread")
        self.assertEqual(record["here"]["thread_name"], 'w\x1b[1m"\ufffd\n')

    def test_secure_mode_points_to_debug_mode(self):
        report = self.scenario("double-free", mode="secure").stderr
        self.assertTrue(report.endswith("HEAPWARD_OPTIONS=mode=debug\n"), report)

    @support.needs_libdw
    def test_the_last_lines_stop_at_the_instruction(self):
        for words, extra, label in [
            ("scribble 13", ":guard_align=1:auto_guard=0", "scribble"),
            ("scribble 16", "", "scribble"),
            ("scribble -1", ":guard_side=below", "scribble"),
            ("write-after-free", "", "stale"),
        ]:
            with self.subTest(words):
                *_, launcher, _, variable = self.scenario(words).stderr.splitlines()
                self.assertRegex(variable, rf"^ +HEAPWARD_OPTIONS=guard_site=\w{{12}}{extra}$")
                (record,) = self.records(words, variable.partition("=")[2])
                self.assertEqual(record["found"], "instruction")
                self.assertEqual(record["here"]["frames"][0]["line"], line_of(label))
                command = [support.HEAPWARD, *launcher.split()[1:-1], program(), *words.split()]
                self.assertIn("Written here by", support.run(command).stderr)

    def on_terminal(self, **env):
        master, slave = pty.openpty()
        self.addCleanup(os.close, master)
        self.scenario("stray null", "stack_depth=1:symbolize=0", env=env, stderr=slave)
        os.close(slave)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(master, 4096):
                shown += chunk
        self.assertIn(b"ERROR: invalid-free", shown)
        return shown

    def test_colour_is_for_terminals_that_want_it(self):
        self.assertIn(b"\x1b[1;31m", self.on_terminal(TERM="xterm"))
        self.assertNotIn(b"\x1b", self.on_terminal(TERM="xterm", NO_COLOR="1"))
        self.assertNotIn(b"\x1b", self.on_terminal(TERM="dumb"))
        self.assertNotIn("\x1b", self.scenario("double-free").stderr)


@support.needs_libdw
class Names(report_scenarios.ScenarioTest):
    def with_library(self, library):
        return self.scenario("double-free", env={"LD_PRELOAD": str(library)}).stderr

    def test_stacks_are_inlined_demangled_and_end_at_main(self):
        freeing = (
            rf"    #0 inlined_free.* \S+scenarios.cc:{line_of('free')} \(inlined\)\n"
            rf"    #1 release\(void\*\) \S+scenarios.cc:{line_of('release')}\n.*\n    #3 main .*\n"
        )
        self.assertRegex(
            self.scenario("double-free").stderr,
            rf'In a call to free by thread \d+ "scenarios":\n{freeing}\n'
            rf"The block was freed by .*\n{freeing}\nThe block was allocated by .*\n"
            rf"    #0 shop::Stock::make\(unsigned long\) \S+scenarios.cc:{line_of('allocate')}\n",
        )

    def test_code_with_lines_gets_no_advice_to_add_them(self):
        self.assertNotRegex(self.scenario("write-after-free").stderr, r"with\s-g")

    def objcopy(self, *arguments):
        support.check_output(["objcopy", *arguments], cwd=self.folder)

    def test_a_separate_debug_file_is_followed(self):
        shutil.copy(program(), self.folder)
        self.objcopy("--only-keep-debug", "scenarios", "symbols.dbg")
        self.objcopy("--strip-all", "scenarios")
        self.assertRegex(self.scenario("double-free", executable="./scenarios").stderr, r"with\s-g")
        self.objcopy("--add-gnu-debuglink=symbols.dbg", "scenarios")
        report = self.scenario("double-free", executable="./scenarios").stderr
        self.assertIn(f"scenarios.cc:{line_of('allocate')}", report)

    def test_the_symbolizer_is_found_through_a_link(self):
        (self.folder / "link.so").symlink_to(support.LIBRARY)
        self.assertIn("shop::Stock::make", self.with_library(self.folder / "link.so"))

    def test_without_it_frames_suit_addr2line(self):
        report = self.with_library(shutil.copy(support.LIBRARY, self.folder))
        self.assertIn("heapward-symbolizer cannot be run", " ".join(report.split()))
        self.assertRegex(report, r"#0 \S+/scenarios\+0x\w+ \(build id [0-9a-f]{40}\)")
        frame = report.split("allocated by")[1].split()[4]
        place = support.check_output(["addr2line", "-e", *frame.rsplit("+", 1)])
        self.assertIn(f"scenarios.cc:{line_of('allocate')}", place)

    def with_stand_in(self, script):
        stand_in = self.folder / "heapward/heapward-symbolizer"
        stand_in.parent.mkdir()
        stand_in.write_text(f"#!/bin/sh\n{script}\n")
        stand_in.chmod(0o755)
        return " ".join(self.with_library(shutil.copy(support.LIBRARY, self.folder)).split())

    def test_answers_before_a_crash_are_kept(self):
        report = self.with_stand_in(r"printf 'f\0first\0a.c\0\061\0f\0cut'; kill -9 $$")
        self.assertRegex(report, r"#0 first a.c:1 #1 \S+scenarios\+0x.* ended without answering")

    def test_the_symbolizer_inherits_nothing(self):
        script = f'test -e /proc/$$/fd/2 || echo "preload=$LD_PRELOAD" >{self.folder}/seen'
        self.with_stand_in(script)
        self.assertEqual((self.folder / "seen").read_text(), "preload=\n")

    def test_the_program_notices_nothing(self):
        result = self.scenario("traces", "on_error=continue:log_path=log")
        self.assertIn("shop::Stock::make", (self.folder / "log").read_text())
        self.assertEqual(result.stdout, "done\n")

    def test_names_need_no_free_descriptor(self):
        self.assertIn("shop::Stock::make", self.scenario("no-descriptors").stderr)

    def test_a_seccomp_filter_does_not_cost_the_report(self):
        result = self.scenario("seccomp")
        if result.returncode == 0:
            self.skipTest("no seccomp here")
        self.assertEqual(result.returncode, -signal.SIGABRT)
        self.assertRegex(result.stderr, r"(?s)ERROR: double-free.*seccomp")

    def test_small_stacks_are_enough(self):
        for mode in support.MODES:
            for name, caller in ("small-stack", "free_twice"), ("signal-stack", "on_signal_stack"):
                with self.subTest(mode=mode, scenario=name):
                    result = self.scenario(name, mode=mode)
                    self.assertRegex(result.stderr, rf"#\d+ {caller}\(\) ")
                    self.assertEqual(result.returncode, -signal.SIGABRT)
