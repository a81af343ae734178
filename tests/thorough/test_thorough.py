"""heapward --thorough.

The only chance in these is that of taking noise for junk: under one in a million a run, and that
of a new size whose hash is taken: under one in 100,000.
"""

import platform
import signal
import unittest

import support
from thorough import hunting

needs_stepping = unittest.skipUnless(platform.machine() == "x86_64", "needs single-stepping")


class Thorough(hunting.HuntTest):
    def hunt(self, scenarios, **popen):
        """Returns each bug's kind, moment and lines, and the methods of the runs."""
        *bugs, summary = self.records("--thorough", scenarios, **popen)
        self.assertEqual(summary["distinct"], len(bugs))
        found = [
            (bug["kind"], bug["found"], {frame.get("line") for frame in bug["here"]["frames"]})
            for bug in bugs
        ]
        return found, [run["method"] for run in summary["runs"]]

    def assert_finds(self, scenarios, expected, most_runs=4):
        found, runs = self.hunt(scenarios)
        self.assertEqual(len(found), len(expected), found)
        for kind, label in expected:
            line = hunting.line_of(label)
            matches = [bug for bug in found if bug[0] == kind and line in bug[2]]
            self.assertEqual([bug[1] != "later" for bug in matches], [True], (label, found))
        self.assertLessEqual(len(runs), most_runs)


class Bugs(Thorough):
    @needs_stepping
    def test_both_ends_and_the_padding(self):
        labels = ("read-padding", "read-across-end", "write-padding")
        expected = [("heap-buffer-overflow", label) for label in labels]
        expected.append(("heap-buffer-underflow", "read-before"))
        self.assert_finds(" ".join(label for _, label in expected), expected, 3)

    @needs_stepping
    def test_the_padding_of_an_aligned_block_and_a_read_by_libc(self):
        labels = ("read-aligned-padding", "decode-padding")
        self.assert_finds(" ".join(labels), [("heap-buffer-overflow", label) for label in labels], 3)

    @needs_stepping
    def test_a_short_run_has_every_block_guarded(self):
        expected = [("heap-use-after-free", "read-one-freed"), ("heap-buffer-overflow", "read-past-one")]
        self.assert_finds("read-one-of-many", expected, 3)

    def test_a_new_size_is_guarded_however_late(self):
        self.assert_finds("read-past-odd-size", [("heap-buffer-overflow", "read-past-odd-size")], 3)

    def test_damage_is_its_own_confirmation(self):
        self.assert_finds("write-padding", [("heap-buffer-overflow", "write-padding")], 2)

    def test_found_later_becomes_the_instruction(self):
        expected = [(f"heap-buffer-{way}", "write-late") for way in ("overflow", "underflow")]
        self.assert_finds("write-late-after write-late-before", expected)

    def test_uninitialised_output(self):
        for label in ("send-padding", "print-unwritten", "flush-unwritten"):
            self.assert_finds(label, [("uninitialized-output", label)], 2)

    def test_a_pointer_made_of_secret_junk(self):
        self.assertEqual([bug[0] for bug in self.hunt("follow-unwritten")[0]], ["wild-heap-access"])

    @needs_stepping
    def test_in_a_program_that_needs_alignment(self):
        expected = [("heap-buffer-overflow", "read-padding")]
        self.assert_finds("use-vectors tag-pointers share-a-tail read-padding", expected, 3)
        self.assert_finds("insist-on-alignment read-padding", expected, 3)

    def test_text_ends_with_a_list_and_a_status(self):
        result = self.launch("--thorough --exitcode=9 --leaks", "free-twice leak")
        self.assertRegex(result.stderr, r"SUMMARY: 3 distinct bugs in 2 runs\n +1\. double-free in ")
        self.assertNotIn("\033", result.stderr)
        self.assertEqual((result.returncode, list(self.folder.iterdir())), (9, []))


class CorrectPrograms(Thorough):
    def test_take_two_runs(self):
        self.assertEqual(self.hunt("send-look-alikes"), ([], ["below", "exact"]))

    def test_are_not_blamed_for_misalignment(self):
        for scenario in ("tag-pointers", "use-vectors", "align-by-hand"):
            with self.subTest(scenario):
                result = self.launch("--thorough", scenario)
                self.assertEqual((result.returncode, result.stdout + result.stderr), (0, ""))

    def test_keep_their_status_and_hear_what_was_covered(self):
        with open(self.folder / "log", "w+") as log:
            self.assertEqual(self.launch("--thorough", "exit-7", stderr=log).returncode, 7)
            log.seek(0)
            self.assertRegex(log.read(), "(?s)side effects will repeat.*no heap bugs.*run 2: guards")
            log.seek(0)
            self.assertRegex(log.read(), r"run 1: .*\(([1-9]\d*) of \1 guarded")
        self.assertEqual(self.launch("--thorough", "crash").returncode, 128 + signal.SIGSEGV)


class Running(Thorough):
    @needs_stepping
    def test_input_is_replayed_and_output_shown_once(self):
        text = "x" * 200000 + "!"
        result = self.launch("--thorough", "echo", input=text)
        self.assertEqual((result.stdout, result.returncode), (text, 1))
        (self.folder / "input").write_text("!skipped")
        with open(self.folder / "input", "rb", buffering=0) as file:
            file.seek(1)
            result = self.launch("--thorough", "echo", stdin=file)
        self.assertEqual((result.stdout, result.returncode), ("skipped", 0))

    def test_endless_input_is_no_obstacle(self):
        script = 'yes | "$0" --thorough head -n 1'
        self.assertEqual(support.check_output(["sh", "-c", script, support.HEAPWARD]), "y\n")

    def test_children_are_covered_and_merged(self):
        script = '"$0" free-twice; ("$0" free-twice; "$0" read-freed) &'
        result = support.run([support.HEAPWARD, "--thorough", "sh", "-c", script, hunting.program()])
        self.assertIn("SUMMARY: 2 distinct bugs in 2 runs", result.stderr)

    def test_an_interruption_leaves_what_was_found(self):
        command = [support.HEAPWARD, "--thorough", hunting.program(), "free-twice", "wait"]
        with support.start(command) as process:
            self.assertEqual(process.stdout.readline(), "waiting\n")
            process.terminate()
            report = process.communicate(timeout=support.TIMEOUT)[1]
        self.assertRegex(report, "(?s)ERROR: double-free.*in 1 run.*incomplete")
        self.assertEqual(process.returncode, 1)

    def test_mistakes_are_explained(self):
        for flags in ("--mode=secure", "--gdb"):
            self.assertRegex(self.launch(f"--thorough {flags}", "").stderr, "^heapward: --thorough: ")
        result = support.run([support.HEAPWARD, "--thorough", self.folder / "absent"])
        self.assertEqual(result.returncode, 127)


class OneRun(hunting.HuntTest):
    def test_some_guards_lie_before_their_blocks(self):
        self.assertIn("ERROR: heap-buffer-underflow", self.launch("", "read-before-each").stderr)
        self.assertEqual(self.launch("--guard-side=above", "read-before-each").stderr, "")


class Output(hunting.HuntTest):
    def test_is_checked_on_request_and_stops_nothing(self):
        result = self.launch("--check-output", "send-unwritten send-look-alikes echo", input="on")
        self.assertRegex(result.stderr, "fwrite sends 64 uninitialised bytes")
        self.assertEqual((result.stdout, result.stderr.count("ERROR"), result.returncode), ("on", 1, 1))
        self.assertEqual(self.launch("", "send-unwritten").stderr, "")
