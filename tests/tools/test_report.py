"""What heapdump report puts in its page. check_page.py opens it in a browser."""

import re
import shutil

import recordings
import snapshots
import support
from test_formats import Page
from watching import HERE, SAMPLE, Case, heapdump, report_data, text_of

CELL_FIELDS = 6


def cells_of(moment):
    numbers = [number for segment in moment["segments"] for number in segment["cells"]]
    return [numbers[i : i + CELL_FIELDS] for i in range(0, len(numbers), CELL_FIELDS)]


class Report(Case):
    def program(self, *words):
        return report_data(text_of("report", *words))["programs"][0]

    def test_page_needs_no_other_file_and_keeps_its_credit(self):
        source = text_of("report", SAMPLE)
        page = Page(source)
        self.assertFalse(page.attributes & {"src", "href"})
        self.assertIn("default-src 'none'", source)
        self.assertNotRegex(source, r"(?m)^import |@[A-Z]+@")
        self.assertIn("Apache License", page.text)

    def test_names_cannot_leave_the_data(self):
        for name in b"</script><b>", b"<!--<script>", b"@DATA@", snapshots.ODD_NAME:
            source = text_of("report", self.file_of(recordings.spiked(name)))
            tags = Page(source).tags
            self.assertEqual((tags.count("script"), tags.count("b")), (3, 0))
            shown = snapshots.ODD_NAME_SHOWN if name == snapshots.ODD_NAME else name.decode()
            self.assertEqual(report_data(source)["programs"][0]["process"]["command"], shown)

    def test_recording_opens_at_its_peak(self):
        path = self.file_of(recordings.spiked())
        server, helper = report_data(text_of("report", path))["programs"]
        self.assertEqual((len(server["moments"]), len(helper["moments"])), (5, 1))
        peak = server["moments"][server["opening"]]
        size, number = max(zip(peak["live"][1::2], peak["live"][::2]))
        site = server["sites"][number]
        self.assertEqual((size, site["peak"], site["leaked"]), (90 << 20, 90 << 20, None))
        self.assertEqual(server["calls"][site["calls"][0]]["name"], "[program]+0x1500")
        self.assertEqual(self.program(path, "--at=end")["opening"], 4)
        self.assertEqual(self.program(path, "--program=2")["number"], 2)

    def test_long_recording_of_a_large_heap_is_merged_without_loss(self):
        heap, recording = snapshots.Snapshot(), recordings.Recording()
        for number in range(10):
            segment = heap.segment(number, slices=100)
            for first in range(100):
                heap.page(segment, first, first % 8, 10)
        recording.add(1, heap, 1)
        recording.moments *= 600
        moments = self.program(self.file_of(recording))["moments"]
        self.assertLessEqual(len(moments), 260)
        self.assertLess(len(cells_of(moments[1])), len(cells_of(moments[-1])))
        for moment in moments[1], moments[-1]:
            size, _, pages, _, used, _ = map(sum, zip(*cells_of(moment)))
            self.assertEqual((size, pages, used), (1000 * snapshots.SLICE, 1000, 10000))

    def test_what_is_unknown_stays_so(self):
        self.assertIsNone(self.program(SAMPLE)["sites"][1]["peak"])
        self.assertIn(
            "no samples", self.program(self.file_of(snapshots.Snapshot(mode=1)))["missing_sites"]
        )

    @support.needs_checks
    @support.needs_libdw
    def test_error_of_a_process_has_its_source_lines(self):
        subject = self.subject(options="on_error=continue")
        subject.do("overflow", 1, 20)
        source = self.program(subject.pid)["errors"][0]["allocated"]["source"]
        line = source["lines"][source["line"] - source["first"]]
        self.assertEqual(line.strip(), "char *block = malloc(wanted_size);")

    @support.needs_checks
    @support.needs_libdw
    def test_only_source_files_are_quoted(self):
        secret = shutil.copy(HERE / "subject.c", self.folder / "secret")
        (self.folder / "a.c").write_text(f'#line 1 "{secret}"\n' + secret.read_text())
        support.check_output([*support.CC, "-g", "-w", "-D_GNU_SOURCE", "a.c"], cwd=self.folder)
        subject = self.subject(options="on_error=continue", program=self.folder / "a.out")
        subject.do("overflow", 1, 20)
        result = heapdump("report", subject.pid)
        self.assertTrue(re.search(r'"file":"[^"]*secret"', result.stdout))
        self.assertNotIn("wanted_size", result.stdout)
