"""heapdump on programs that run under the library."""

import json
import os
import shutil
import signal
from pathlib import Path

import support
from watching import HERE, Case, heapdump, json_of, pages_of, subject_program, text_of

STORM_BLOCKS = 4096
KEEP_LINE = 1 + (HERE / "subject.c").read_text().partition("// KEEP")[0].count("\n")


class Counts(Case):
    def assert_consistent(self, target):
        heap_map = json_of("map", target)
        pages, totals = pages_of(heap_map), heap_map["totals"]
        listed = totals["live_blocks"] - totals["unlisted_blocks"]
        self.assertEqual(sum(page["used"] for page in pages), listed)
        self.assertTrue(all(page["used"] <= page["capacity"] for page in pages))
        return heap_map

    def test_exact_whichever_threads_allocate_free_or_exit(self):
        steps = [
            ("keep", 1000, 24),
            ("keep", 3, 0),
            ("keep", 20, 70000),
            ("keep", 2, 40 << 20),
            ("keep-and-exit", 500, 3000),
            ("drop", 200),
            ("keep-and-exit", 2, 3 << 20),
            ("drop-and-exit", 310),
            ("keep", 100, 1),
            ("drop-and-exit", 1117),
        ]
        for mode in support.MODES:
            with self.subTest(mode):
                subject = self.subject(mode)
                subject.do("keep-and-exit", 0)  # glibc keeps what it allocates for a thread
                blocks, size = subject.live()
                kept = []
                for verb, count, *request in steps:
                    subject.do(verb, count, *request)
                    kept = kept + request * count if request else kept[:-count]
                    self.assertEqual(subject.live(), (blocks + len(kept), size + sum(kept)), verb)
                    self.assertEqual(self.assert_consistent(subject.pid)["notes"], [])

    def test_allocations_and_frees_are_counted(self):
        for mode in support.MODES:
            subject = self.subject(mode)
            subject.do("keep-and-exit", 0)
            before = json_of("stats", subject.pid)["totals"]
            for step in (("keep", 5000, 40), ("keep-and-exit", 700, 40), ("drop", 5200)):
                subject.do(*step)
            after = json_of("stats", subject.pid)["totals"]
            self.assertEqual(
                [after[key] - before[key] for key in ("allocations", "frees")], [5700, 5200]
            )

    @support.needs_checks
    def test_inaccessible_blocks_do_not_pass_for_fragmentation(self):
        subject = self.subject("guard")
        for step in (("keep", 2000, 40), ("keep", 4, 40 << 20), ("drop", 2004)):
            subject.do(*step)
        totals = json_of("stats", subject.pid)["totals"]
        self.assertLess(totals["committed_bytes"], 4 << 20)

    def test_threads_have_names_and_remote_frees(self):
        subject = self.subject("secure")
        subject.do("keep-and-stay", 900, 100)
        subject.do("drop-and-stay", 400)
        threads = {row["name"]: row for row in json_of("stats", subject.pid)["threads"]}
        self.assertEqual(threads["keeper"]["live_blocks"], 500)
        self.assertEqual(threads["reaper"]["remote_frees"], 400)

    def test_segment_of_an_exited_thread_is_abandoned(self):
        subject = self.subject("secure")
        subject.do("keep-and-exit", 900, 100)
        segments = json_of("map", subject.pid)["segments"]
        self.assertEqual(sum(s["live_blocks"] for s in segments if s["state"] == "abandoned"), 900)

    def test_totals_stay_right_when_the_page_table_is_full(self):
        subject = self.subject("secure", "stats_size=1M")
        blocks, size = subject.live()
        subject.do("keep", 4000, 70000)
        self.assertEqual(subject.live(), (blocks + 4000, size + 4000 * 70000))
        self.assertIn("page table full", " ".join(self.assert_consistent(subject.pid)["notes"]))
        subject.do("drop", 4000)
        self.assertEqual(subject.live(), (blocks, size))

    def test_target_that_allocates_hard_is_stopped_and_is_killed(self):
        for mode in support.MODES[:2]:
            subject = self.subject(mode)
            subject.do("storm")
            for _ in range(5):
                self.assert_consistent(subject.pid)
                subject.process.send_signal(signal.SIGSTOP)
                support.poll_until(lambda: subject.states() == {"T"})
                stopped = self.assert_consistent(subject.pid)
                self.assertEqual(stopped["process"]["state"], "stopped")
                self.assertLess(stopped["totals"]["live_blocks"], STORM_BLOCKS + 20)
                subject.process.send_signal(signal.SIGCONT)

            series = [
                support.HEAPDUMP,
                "save",
                "--every=0.01",
                subject.pid,
                "-o",
                self.folder / mode,
            ]
            with support.start(series) as saver:
                lines = [saver.stdout.readline() for _ in range(3)]
                subject.process.kill()
                lines += saver.stdout.readlines()
                self.assertEqual(saver.wait(), 0)
                self.assertIn("has exited", saver.stderr.read())
            self.assert_consistent(lines[-1].partition(":")[0])

    def test_forked_child_has_its_own_figures(self):
        subject = self.subject()
        subject.do("keep", 100, 50)
        blocks, size = subject.live()
        child = subject.do("fork", 30, 10)
        totals = self.assert_consistent(child)["totals"]
        self.assertEqual((totals["live_blocks"], totals["live_bytes"]), (blocks + 30, size + 300))
        self.assertEqual(subject.live(), (blocks, size))

    def test_process_whose_main_thread_has_ended(self):
        subject = self.subject()
        subject.do("end-main")
        support.poll_until(lambda: "Z" in subject.states())
        blocks, size = subject.live()
        subject.do("keep", 10, 10)
        self.assertEqual(subject.live(), (blocks + 10, size + 100))

    def test_list_and_metrics_of_every_process(self):
        subject, plain = self.subject(), self.subject(None)
        subject.do("keep", 10, 10)
        listed = {row["pid"]: row for row in json_of("list")["processes"]}
        self.assertEqual(listed[subject.pid]["live_blocks"], subject.live()[0])
        self.assertNotIn(plain.pid, listed)
        self.assertRegex(text_of("list"), rf"(?m)^ *{subject.pid} .*/subject$")
        metrics = text_of("stats", "--all", "-f", "prometheus")
        self.assertIn(
            f'live_blocks{{pid="{subject.pid}",program="subject"}} {subject.live()[0]}\n', metrics
        )


class Saving(Case):
    def test_file_shows_what_the_process_showed(self):
        subject = self.subject()
        subject.do("keep", 1000, 100)
        path = self.folder / "heap"
        self.assertEqual(
            json_of("save", subject.pid, "-o", path)["file_bytes"], path.stat().st_size
        )
        live = json_of("map", subject.pid)
        subject.process.kill()
        self.assertEqual(json_of("map", path)["segments"], live["segments"])

    def test_series_is_numbered_and_continued(self):
        subject = self.subject()
        for _ in range(2):
            text_of(
                "save", subject.pid, "--every", "0.01", "--count", "2", "-o", self.folder / "a.b"
            )
        self.assertEqual(sorted(os.listdir(self.folder)), [f"a.000{n}.b" for n in (1, 2, 3, 4)])

    def test_library_saves_at_exit(self):
        subject = self.subject(options=f"dump_at_exit={self.folder}/at-%p")
        subject.do("keep", 1000, 100)
        blocks, _ = subject.live()
        subject.process.communicate()
        stats = json_of("stats", self.folder / f"at-{subject.pid}")
        self.assertEqual(
            (stats["process"]["cause"], stats["totals"]["live_blocks"]), ("exit", blocks)
        )

    @support.needs_checks
    def test_library_saves_on_an_error(self):
        subject = self.subject(options=f"dump_on_error={self.folder}/error")
        subject.process.communicate("overflow 1 20\n")
        stats = json_of("stats", self.folder / "error")
        self.assertEqual((stats["process"]["cause"], stats["totals"]["errors"]), ("error", 1))
        error = stats["errors"][0]
        self.assertEqual((error["kind"], error["block_size"]), ("heap-buffer-overflow", 20))
        if support.HAVE_LIBDW:
            self.assertEqual(error["allocated_frames"][0]["function"], "overflow")


@support.needs_checks
@support.needs_libdw
class Sites(Case):
    def test_largest_first_from_the_caller_of_malloc(self):
        subject = self.subject()
        for step in (("grow", 10, 5000), ("keep", 1000, 100), ("drop-and-exit", 100)):
            subject.do(*step)
        document = json_of("sites", subject.pid)
        sites = document["sites"]
        self.assertEqual(
            [(s["live_blocks"], s["live_bytes"]) for s in sites[:2]], [(900, 90000), (10, 50000)]
        )
        frame = sites[0]["frames"][0]
        self.assertEqual((frame["function"], frame["line"]), ("keep_blocks", KEEP_LINE))
        self.assertEqual(Path(frame["file"]).name, "subject.c")
        self.assertEqual(sum(s["live_bytes"] for s in sites), document["totals"]["live_bytes"])
        self.assertIn(
            "main;serve;obey;keep_blocks 90000\n", text_of("sites", "-ffolded", subject.pid)
        )

    def test_diff_names_what_grew_in_one_run_and_between_two(self):
        first, second = self.subject(), self.subject()
        for subject in (first, second):
            subject.do("keep", 1000, 1000)
        text_of("save", first.pid, "-o", self.folder / "old")
        for subject in (first, second):
            subject.do("grow", 50, 200)
            (site,) = json_of("diff", self.folder / "old", subject.pid)["sites"]
            self.assertEqual(
                (site["frames"][0]["function"], site["growth_bytes"]), ("grow_cache", 10000)
            )

    def test_unloaded_module_keeps_its_names(self):
        subject = self.subject()
        plugin = support.compile_program("tests/tools/plugin.c", "-shared", "-fPIC")
        subject.do("plugin", plugin)
        text_of("save", subject.pid, "-o", self.folder / "heap")
        site = json_of("sites", self.folder / "heap")["sites"][0]
        self.assertEqual(site["frames"][0]["function"], "allocate_in_plugin")
        modules = {row["path"]: row for row in json_of("stats", self.folder / "heap")["modules"]}
        self.assertTrue(modules[str(plugin)]["unloaded"])

    def test_rebuilt_program_is_noticed(self):
        program = Path(shutil.copy(subject_program(), self.folder))
        subject = self.subject(program=program)
        subject.do("keep", 1000, 100)
        text_of("save", subject.pid, "-o", self.folder / "heap")
        program.unlink()
        shutil.copy(support.compile_program("tests/tools/subject.c", "-O1"), program)

        self.assertEqual(json_of("sites", subject.pid)["sites"][0]["frames"][0]["line"], KEEP_LINE)
        saved = json.loads(heapdump("sites", self.folder / "heap", "-f", "json").stdout)
        self.assertIsNone(saved["sites"][0]["frames"][0]["function"])
        self.assertIn(f"{program} has been rebuilt", saved["notes"][0])
