"""Bad operands, bad files and outputs that fail."""

import os
import resource
import shutil
import signal
import stat
import unittest

import snapshots
import support
from snapshots import PAGES, patched, section_entry
from watching import Case, heapdump, json_of, text_of

GOOD = snapshots.varied().to_bytes()
NOBODY = 65534


class Inputs(Case):
    def test_bad_files(self):
        pages = section_entry(PAGES)
        cases = {
            "is empty": b"",
            "is not a Heapward snapshot": b"hello, world\n" * 100,
            "newer format version 3": patched(GOOD, 8, "<I", 3),
            "truncated after 100 bytes": GOOD[:100],
            "truncated after 5000 bytes": GOOD[:5000],
            "longer than its header says": GOOD + b"x",
            "checksum does not match": GOOD[:3000] + b"\x77" + GOOD[3001:],
            "exceeds the limit": patched(GOOD, 16, "<Q", 1 << 40),
            "too many sections": patched(GOOD, 32, "<I", 17),
            "record size is impossible": patched(GOOD, pages + 4, "<I", 8),
            "out of bounds": patched(GOOD, pages + 8, "<Q", (1 << 64) - 8),
            "more than its capacity": patched(GOOD, pages + 20, "<I", 1 << 30),
            "process record is missing": patched(GOOD, section_entry(1) + 20, "<I", 0),
        }
        for message, data in cases.items():
            with self.subTest(message):
                self.assert_refused(heapdump("stats", self.file_of(data)), message)
        self.assert_refused(heapdump("stats", self.folder / "no\nsuch"), r"no\\x0asuch: No such")
        self.assert_refused(heapdump("stats", self.folder), "Is a directory")

    def test_process_that_has_exited(self):
        subject = self.subject()
        subject.process.kill()
        support.poll_until(lambda: subject.states() == {"Z"})
        self.assert_refused(heapdump("stats", subject.pid), "has exited")

    def test_sites_of_a_mode_that_has_none(self):
        for version, message in (1, "use a newer one"), (2, "takes no samples"):
            path = self.file_of(snapshots.Snapshot(mode=1, version=version))
            self.assert_refused(heapdump("sites", path), message)

    def test_bad_command_lines(self):
        cases = {
            "give a command": (),
            "'stat' is not a command": ("stat", "1"),
            "stats needs a process id": ("stats",),
            "diff needs OLD and NEW": ("diff", "1"),
            "'2' is one operand too many": ("map", "1", "2"),
            r"map has no format 'pprof' \(it has: text json csv": ("map", "1", "-f", "pprof"),
            "unknown option --frmat": ("map", "1", "--frmat=json"),
            "-o needs a value": ("map", "1", "-o"),
            "--every does not apply to map": ("map", "1", "--every", "1"),
            "--every takes seconds": ("save", "1", "--every", "nan"),
            "--limit takes a whole number": ("sites", "1", "--limit", "-1"),
            "--sort takes bytes, blocks, peak": ("sites", "1", "--sort", "size"),
            "--at takes end, peak or seconds": ("sites", "1", "--at", "-1"),
            "--at is given once too often": ("sites", "1", "--at=1", "--at=2"),
            "--max-size takes a size": ("record", "1", "--max-size=1K"),
            "record needs a process id, or --": ("record", "true"),
            "'1' is one operand too many for record": ("record", "1", "--", "true"),
            "--all needs --format prometheus": ("stats", "--all"),
        }
        for message, words in cases.items():
            with self.subTest(message):
                self.assert_refused(heapdump(*words), message, status=2)

    def test_standard_input(self):
        self.assertIn(b"6,235", text_of("stats", "-", input=GOOD, text=False))


class Processes(Case):
    """heapdump gives a process one second from its start to publish, so these start together."""

    @classmethod
    def setUpClass(cls):
        owner = Case()
        owner.setUp()
        cls.addClassCleanup(owner.resources.close)
        cls.good = owner.subject().pid
        damaged = patched(GOOD, section_entry(PAGES) + 8, "<Q", 1 << 40)
        cls.bad = {
            "no such process": 1 << 30,
            "not running under Heapward": owner.subject(None).pid,
            "without stats=0": owner.subject(options="stats=0").pid,
            "newer format version 3": owner.process_with(patched(GOOD, 8, "<I", 3)).pid,
            "are damaged": owner.process_with(damaged).pid,
        }

    def test_bad_processes(self):
        for message, pid in self.bad.items():
            with self.subTest(message):
                self.assert_refused(heapdump("stats", pid), message)
                self.assert_refused(heapdump(pid), message)

    @unittest.skipUnless(os.getuid() == 0, "needs a second user")
    def test_process_of_another_user(self):
        self.folder.chmod(0o755)
        command = [shutil.copy(support.HEAPDUMP, self.folder), "stats", self.good]
        result = support.run(command, user=NOBODY, group=NOBODY, extra_groups=[], cwd="/")
        self.assert_refused(result, "not permitted")


class Outputs(Case):
    def setUp(self):
        super().setUp()
        self.heap = self.file_of(GOOD)
        self.output = self.folder / "output"

    def test_failed_write_keeps_the_old_file_and_leaves_no_other(self):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))

        self.output.write_text("precious")
        for command in ("save", "map"):
            result = heapdump(command, self.heap, "-o", self.output, preexec_fn=limit)
            self.assert_refused(result, "cannot write .*: File too large")
            self.assertEqual(self.output.read_text(), "precious")
            self.assertEqual(sorted(self.folder.iterdir()), [self.heap, self.output])

    def test_full_disk(self):
        with open("/dev/full", "w") as full:
            for words in (("stats", self.heap), ("save", self.heap, "-o", "-")):
                self.assert_refused(heapdump(*words, stdout=full), "No space left")

    def test_missing_folder(self):
        result = heapdump("map", self.heap, "-o", self.folder / "none/map")
        self.assert_refused(result, "cannot write .*none/map: No such file")

    def test_closed_pipe_is_silent(self):
        reader, writer = os.pipe()
        os.close(reader)
        result = heapdump("map", self.heap, stdout=writer)
        os.close(writer)
        self.assertEqual((result.returncode, result.stderr), (-signal.SIGPIPE, ""))

    def test_input_is_not_overwritten(self):
        self.assert_refused(heapdump("map", self.heap, "-o", self.heap), "would replace", status=2)
        self.assertEqual(self.heap.read_bytes(), GOOD)

    def test_link_and_mode_survive(self):
        self.output.write_text("old")
        self.output.chmod(0o640)
        link = self.folder / "link"
        link.symlink_to(self.output)
        text_of("stats", self.heap, "-o", link)
        self.assertTrue(link.is_symlink())
        self.assertIn("6,235", self.output.read_text())
        self.assertEqual(stat.S_IMODE(self.output.stat().st_mode), 0o640)

    def test_snapshot_is_private_and_gets_a_new_name(self):
        names = {text_of("save", self.heap, cwd=self.folder).partition(":")[0] for _ in range(2)}
        self.assertEqual(len(names), 2)
        for name in names:
            self.assertEqual(stat.S_IMODE((self.folder / name).stat().st_mode), 0o600)
            self.assertEqual(json_of("stats", self.folder / name)["totals"]["live_blocks"], 6235)
