"""Valgrind's suppression files and flags."""

import support
from thorough import hunting


def entry(kind, *lines):
    return "\n".join(("{", "  a name", f"  {kind}", *(f"  {line}" for line in lines), "}\n"))


class Suppressions(hunting.HuntTest):
    def suppressing(self, contents, scenarios, flags=""):
        (self.folder / "known").write_text(contents)
        return self.launch(f"--suppressions=known --leak-check=full {flags}", scenarios)

    def test_entries_that_match(self):
        make = "fun:_ZN4shop4makeEm"
        leaks = entry("Memcheck:Leak", "match-leak-kinds: definite", "fun:malloc", make)
        leaks += entry("Helgrind,Memcheck:Leak", "obj:*/vgpreload_*", "fun:strdup", "...", "fun:m?in")
        for scenario, contents in {
            "leak": leaks,
            "free-twice": entry("Memcheck:Free", "fun:free", "obj:*/hunted", "src:hunted.cc"),
            "read-freed": entry("Memcheck:Addr1", "fun:_Z*4load*") + "# and ours\nleak:other",
            "measure-freed": entry("Memcheck:Addr1", "fun:__strnlen_avx2", "...", "fun:main"),
        }.items():
            with self.subTest(scenario):
                result = self.suppressing(contents, scenario)
                self.assertEqual((result.stderr, result.returncode), ("", 0))

    def test_entries_that_do_not(self):
        contents = entry("Memcheck:Cond", "...") + entry("Helgrind:Race", "...")
        contents += entry("Memcheck:Param", "write(buf)", "...") + entry("Memcheck:Addr4", "...")
        contents += entry("Memcheck:Free", "fun:free", "fun:main")
        contents += entry("Memcheck:Free", "...", "fun:MAIN")
        contents += entry("Memcheck:Leak", "match-leak-kinds: reachable,possible", "...")
        report = self.suppressing(contents, "free-twice leak").stderr
        self.assertEqual((report.count("ERROR"), report.count("WARNING")), (3, 0))

    def test_a_bad_entry_gets_one_warning(self):
        contents = entry("Memcheck:Free", "fun:free", "fn:a", "fn:b") + entry("Free", "...")
        report = self.suppressing(contents + entry("Memcheck:Free", "...") + "{\nx", "free-twice").stderr
        self.assertRegex(report, r"^.*line 5 .*fun:.*\n.*line 10 .*TOOL:KIND.*\n.*line 18 .*closing.*\n$")

    def test_files_add_up(self):
        (self.folder / "more").write_text("leak:*")
        result = self.suppressing("double-free:*", "free-twice leak", "--suppressions=more")
        self.assertEqual((result.stderr, result.returncode), ("", 0))

    def test_generated_ones_work(self):
        scenarios = "free-twice read-freed measure-freed write-padding send-unwritten leak"
        records = self.records("--gen-suppressions=all --leak-check=yes --check-output", scenarios)
        contents = "\n".join(record["suppression"] for record in records if record["type"] == "error")
        result = self.suppressing(contents, scenarios, "--check-output")
        self.assertEqual((result.stderr, result.returncode), ("", 0))


class Flags(hunting.HuntTest):
    def test_a_usual_command_line(self):
        flags = "--tool=memcheck -q --leak-check=full --show-leak-kinds=all --track-origins=yes"
        flags += " --trace-children=yes --num-callers=100 --error-exitcode=42 --log-file=%q{TMPDIR}/log"
        result = self.launch(flags, "free-twice leak")
        self.assertEqual((result.stderr, result.returncode), ("", 42))
        self.assertRegex((self.folder / "log").read_text(), "(?s)double-free.*memory-leak")
        self.assertEqual(self.launch(flags, "exit-7").returncode, 7)
        self.assertEqual((self.folder / "log").read_text(), "")

    def test_children_can_be_left_alone(self):
        command = [support.HEAPWARD, "--trace-children=no", "sh", "-c", "printenv LD_PRELOAD"]
        self.assertEqual(support.check_output(command, env={"LD_PRELOAD": "libm.so.6"}), "libm.so.6\n")

    def test_what_cannot_be_done_is_refused(self):
        for flag in ("--tool=massif", "--xml=yes", "--leak-check=fast", "--error-exitcode=x"):
            result = self.launch(flag, "exit-7")
            self.assertEqual((result.stderr[: len(flag) + 10], result.returncode), (f"heapward: {flag}", 2))
