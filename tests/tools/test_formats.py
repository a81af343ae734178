"""heapdump's formats, from snapshots whose every figure is known."""

import csv
import gzip
import html.parser
import io
import json
import re
import shutil
import xml.etree.ElementTree

import snapshots
import support
from snapshots import ODD_NAME, ODD_NAME_SHOWN, SLICE
from watching import SAMPLE, Case, heapdump, json_of, pages_of, text_of

FORMATS = {
    "stats": ("text", "json", "csv", "prometheus"),
    "map": ("text", "json", "csv", "svg", "html"),
    "sites": ("text", "json", "csv", "folded"),
}
SVG = "{http://www.w3.org/2000/svg}"


def rows_of(*arguments):
    return list(csv.DictReader(io.StringIO(text_of(*arguments, "--format", "csv"))))


def protobuf_fields(data):
    """The (number, value) pairs of a message."""
    stream = io.BytesIO(data)

    def varint():
        byte = stream.read(1)[0]
        return byte if byte < 0x80 else byte & 0x7F | varint() << 7

    while stream.tell() < len(data):
        tag = varint()
        yield tag >> 3, stream.read(varint()) if tag & 7 == 2 else varint()


def pprof_of(*arguments):
    data = text_of("sites", "-f", "pprof", *arguments, text=False)
    fields = list(protobuf_fields(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data))

    def each(wanted, message=fields):
        return [value for number, value in message if number == wanted]

    strings = [value.decode() for value in each(6)]
    types = [strings[each(1, protobuf_fields(value))[0]] for value in each(1)]
    return {
        "samples": [dict(zip(types, each(2, protobuf_fields(value)))) for value in each(2)],
        "comments": [strings[index] for index in each(13)],
        "default": strings[each(14)[0]],
    }


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


class Figures(Case):
    def setUp(self):
        super().setUp()
        self.heap = self.file_of(snapshots.varied())

    def test_stats(self):
        stats = json_of("stats", self.heap)
        totals = stats["totals"]
        self.assertEqual((totals["live_blocks"], totals["live_bytes"]), (6235, 42306088))
        self.assertEqual((totals["allocations"], totals["frees"]), (11335, 5100))
        classes = {row["class"]: row["live_blocks"] for row in stats["classes"]}
        self.assertEqual((classes["32 B"], classes["64 B"], classes["huge"]), (1400, 700, 1))
        threads = [
            (row["name"], row["live_blocks"], row["remote_frees"]) for row in stats["threads"]
        ]
        self.assertEqual(threads, [("server", 5935, 0), ("worker", 0, 777)])
        self.assertEqual(stats["errors"][0]["kind"], "heap-buffer-overflow")
        text = text_of("stats", self.heap)
        self.assertRegex(text, r"Live +40.3 MiB")
        self.assertRegex(text, r"32 B +32.8 KiB +1,400 ")
        self.assertIn("at offset 24 of a block of 24 bytes", text)

    def test_map_tiles_each_segment_with_pages_and_free_spans(self):
        heap_map = json_of("map", self.heap)
        self.assertEqual(sum(page["used"] for page in pages_of(heap_map)), 6235)
        self.assertEqual([s["state"] for s in heap_map["segments"]], ["owned", "abandoned", "huge"])
        for segment in heap_map["segments"]:
            end = int(segment["start"], 16)
            for span in sorted(segment["pages"] + segment["free_spans"], key=lambda s: s["start"]):
                self.assertEqual(int(span["start"], 16), end)
                end += span["size"]
            self.assertEqual(end, int(segment["start"], 16) + segment["size"])
        gaps = [(s["state"], s["size"] // SLICE) for s in heap_map["segments"][0]["free_spans"]]
        self.assertEqual(gaps, [("free", 4), ("purged", 83)])
        self.assertEqual(sum(int(row["used"]) for row in rows_of("map", self.heap)), 6235)

    def test_bare_operand_gives_totals_and_map(self):
        text = text_of(self.heap)
        self.assertRegex(text, r"Blocks +6,235")
        self.assertIn("7f0000000000 ┃█▓▒░_███----G···", text)
        self.assertRegex(text, "┃··▒·+┃ +1% abandoned")
        self.assertLessEqual({"totals", "classes", "segments"}, set(json_of(self.heap)))

    def test_ascii_outside_utf8(self):
        text = text_of(self.heap, env={"LC_ALL": "C"})
        self.assertIn("|#*+:_###----G...", text)
        self.assertTrue(text.isascii())

    def test_sites_sort_limit_and_filter(self):
        def ids(*flags):
            return [site["id"][-3:] for site in json_of("sites", self.heap, *flags)["sites"]]

        self.assertEqual(ids(), ["aaa", "ccc", "bbb"])
        self.assertEqual(ids("--sort", "blocks"), ["bbb", "ccc", "aaa"])
        self.assertEqual(ids("--limit", "1"), ["aaa"])
        self.assertEqual(ids("--filter", "PROGRAM"), ["aaa", "bbb"])
        self.assertIn("64.8 KiB in 2 more sites", text_of("sites", "-n1", self.heap))

    def test_deltas_are_added_to_their_site(self):
        heap = snapshots.varied()
        heap.delta(2, 0, 96, -96 * 8)
        site = json_of("sites", self.file_of(heap))["sites"][2]
        self.assertEqual((site["live_blocks"], site["live_bytes"]), (4000, 32000))

    def test_folded_stacks_start_at_the_root(self):
        lines = text_of("sites", "--format=folded", self.heap).splitlines()
        self.assertEqual(lines[2], "[program]+0x1200;[program]+0x1300 32768")

    def test_pprof_samples(self):
        data = text_of("sites", "-f", "pprof", self.heap, text=False)
        fields = list(protobuf_fields(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data))
        strings = [value for number, value in fields if number == 6]
        self.assertEqual(strings[0], b"")
        self.assertIn(b"inuse_space", strings)
        last_sample = [value for number, value in fields if number == 2][-1]
        values = [value for number, value in protobuf_fields(last_sample) if number == 2]
        self.assertEqual(values, [3 * 4096, 4096, 32768, 3 * 32768, 0, 0])

    @support.needs_program("go")
    def test_pprof_opens_the_profile(self):
        profile = self.folder / "heap.pprof"
        text_of("sites", self.heap, "-o", profile)
        top = support.check_output(["go", "tool", "pprof", "-top", "-unit=B", profile])
        self.assertRegex(top, r"41943032B .* \[program\]\+0x1100")

    def test_prometheus(self):
        text = text_of("stats", "--format", "prometheus", self.heap)
        self.assertIn('heapward_live_blocks{pid="100",program="server"} 6235\n', text)
        self.assertIn(
            'heapward_class_live_blocks{pid="100",program="server",class="32"} 1400', text
        )
        self.assertIn("# TYPE heapward_frees_total counter\n", text)
        self.assertNotIn("--port", text)

    @support.needs_program("promtool")
    def test_promtool_accepts_the_metrics(self):
        for name in (None, ODD_NAME.replace(b" ", b"")):
            text = text_of("stats", "-f", "prometheus", self.file_of(snapshots.varied(name)))
            support.check_output(["promtool", "check", "metrics"], input=text)

    def test_csv_tables(self):
        self.assertEqual(rows_of("stats", "--table=totals", self.heap)[0]["live_blocks"], "6235")
        self.assertEqual(rows_of("stats", "--table=threads", self.heap)[1]["remote_frees"], "777")
        self.assertEqual(rows_of("stats", "--table=errors", self.heap)[0]["block_size"], "24")
        self.assertEqual(rows_of("stats", self.heap)[0]["class"], "16 B")

    def test_pictures_describe_every_page_and_need_no_other_file(self):
        picture = xml.etree.ElementTree.fromstring(text_of("map", "-f", "svg", self.heap))
        titles = [title.text for title in picture.iter(SVG + "title")]
        self.assertEqual(sum("page of" in title for title in titles), 9)
        self.assertIn("page of 32 B: 1,400/2,048 used", " ".join(titles))
        page = Page(text_of("map", "-f", "html", self.heap))
        self.assertIn("1,400/2,048 used", page.text)
        self.assertFalse(page.attributes & {"src", "href"})

    def test_flags_go_before_or_after_the_operand_and_the_ending_picks_the_format(self):
        output = self.folder / "out.json"
        for words in (("-o", output, self.heap), (self.heap, "--format", "json", "-o", output)):
            self.assertEqual(text_of("stats", *words), "")
            self.assertEqual(json.loads(output.read_text()), json_of("stats", self.heap))
            output.unlink()

    def test_diff(self):
        heap = snapshots.varied()
        heap.page((0, snapshots.BASE), 20, 1, 1000)
        heap.site(0xCCC, [(0, 0x123456)], 900, 900 * 24)
        heap.site(0xDDD, [(0, 0x777)], 100, 100 * 24)
        del heap.records[snapshots.SITES][2]
        later = self.file_of(heap, "later")
        diff = json_of("diff", self.heap, later)
        self.assertEqual(diff["totals"]["growth_bytes"], 24000)
        self.assertEqual(
            [(c["class"], c["growth_blocks"]) for c in diff["classes"]], [("32 B", 1000)]
        )
        changes = [(site["id"][-3:], site["growth_bytes"]) for site in diff["sites"]]
        self.assertEqual(changes, [("ccc", 21600), ("ddd", 2400), ("bbb", -32768)])
        self.assertEqual(diff["sites"][2]["frames"][0]["offset"], "0x1300")
        self.assertIn("+21.1 KiB, +900 blocks: now 53.9 KiB", text_of("diff", self.heap, later))
        self.assertEqual(rows_of("diff", self.heap, later)[2]["growth_bytes"], "-32768")
        self.assertEqual(json_of("diff", later, later)["sites"], [])

    def test_longer_records_of_a_later_release_are_read(self):
        longer = self.file_of(snapshots.varied().to_bytes(padding=16), "longer")
        for command in FORMATS:
            self.assertEqual(json_of(command, longer), json_of(command, self.heap))

    def test_sample_of_version_1(self):
        stats, heap_map = json_of("stats", SAMPLE), json_of("map", SAMPLE)
        self.assertEqual(stats["process"]["command"], "./subject")
        self.assertEqual(stats["errors"][0]["kind"], "heap-buffer-overflow")
        self.assertEqual(sum(p["used"] for p in pages_of(heap_map)), stats["totals"]["live_blocks"])
        site = json_of("sites", SAMPLE)["sites"][0]
        self.assertEqual((site["live_blocks"], site["live_bytes"]), (1000, 3000000))
        shutil.copy(SAMPLE, self.folder / "sample")
        text_of("save", self.folder / "sample", "-o", self.folder / "copy")
        self.assertEqual((self.folder / "copy").read_bytes(), SAMPLE.read_bytes())


class Profiles(Case):
    def test_peak_takes_each_record_as_it_was_then(self):
        heap = snapshots.varied()
        heap.peak_epoch = 7 << 32 | 5
        site = heap.site(0xDDD, [(0, 0x777)], 1, 100, peak=9000, epoch=5)
        heap.delta(site, 2, 0, 50, peak=1, epoch=4)
        heap.delta(site, 0, 1, -20, peak=-700, epoch=5, temporary=1, guarded=2)
        (row,) = json_of("sites", self.file_of(heap), "--filter=ddd")["sites"]
        keys = "live_bytes peak_bytes allocated_bytes temporary_blocks guarded_blocks".split()
        self.assertEqual([row[key] for key in keys], [130, 9000 + 50 - 700, 9350, 1, 2])

    def test_peak_of_an_ended_process_is_not_below_that_of_its_sites(self):
        heap = snapshots.eventful()
        heap.peak_bytes, heap.cause = 100 << 20, 2
        document = json_of("sites", self.file_of(heap))
        peak = sum(site["peak_bytes"] for site in document["sites"])
        self.assertEqual(document["totals"]["peak_live_bytes"], peak)

    def test_sites_that_hold_nothing_lead_the_other_orders(self):
        path = self.file_of(snapshots.eventful())
        for order, leader in ("peak", "0x1500"), ("temporary", "0x1600"), ("guarded", "0x1600"):
            text = text_of("sites", path, "--sort", order)
            self.assertRegex(re.search("#0 .*", text)[0], leader)
        self.assertNotIn("0x1500", text_of("sites", path))
        self.assertIn("90.0 MiB at the peak", text_of("sites", path, "-speak"))
        self.assertIn("in 3 more sites", text_of("sites", path, "-speak", "-n1"))

    def test_guard_coverage(self):
        path = self.file_of(snapshots.eventful())
        totals = json_of("stats", path)["totals"]
        keys = "guarded_blocks guarded_sites sites guard_used_bytes guard_budget_bytes".split()
        self.assertEqual([totals[key] for key in keys], [31, 2, 5, 1 << 20, 8 << 20])
        line = "Guarded 31 blocks so far, at 40% of 5 sites; 1.00 MiB of 8.00 MiB in use\n"
        self.assertIn(line, text_of("stats", path))

    def test_estimates_say_so(self):
        exact, heap = self.file_of(snapshots.eventful(), "exact"), snapshots.eventful()
        heap.mode, heap.sample_bytes = 1, 1 << 19
        path = self.file_of(heap)
        note = "estimates, from one sample per 512 KiB"
        for words in ("sites", path), ("diff", exact, path), ("diff", path, exact):
            self.assertIn(note, text_of(*words))
            self.assertIs(json_of(*words)["estimated"], True)
            self.assertIn(note, heapdump(*words, "-fcsv").stderr)
        self.assertIn("about 40.0 MiB", text_of("sites", path))
        self.assertIn(note, " ".join(pprof_of(path)["comments"]))
        self.assertIs(json_of("sites", exact)["estimated"], False)
        self.assertNotIn("estimates", text_of("sites", exact) + text_of("map", path))

    def test_pprof_sample_types(self):
        path = self.file_of(snapshots.eventful())
        self.assertEqual(pprof_of(path)["default"], "inuse_space")
        profile = pprof_of(path, "--sort=peak")
        self.assertEqual(profile["default"], "peak_space")
        self.assertEqual(profile["samples"][0]["peak_space"], 90 << 20)
        self.assertEqual(max(row["temporary_objects"] for row in profile["samples"]), 500000)

    def test_sample_of_version_2(self):
        """spike.c with 2000 blocks, saved by the library at its exit."""
        document = json_of("sites", SAMPLE.with_name("version-2.snapshot"), "--sort=peak")
        spike, keep, churn = document["sites"]
        self.assertAlmostEqual(spike["peak_bytes"] / 2000000, 1, delta=0.01)
        self.assertEqual((spike["live_bytes"], spike["allocated_bytes"]), (0, 2000000))
        self.assertEqual((keep["live_bytes"], keep["peak_bytes"]), (100000, 100000))
        self.assertEqual((churn["peak_bytes"], churn["temporary_blocks"]), (0, 10000))
        self.assertEqual(document["totals"]["guarded_site_share"], 1)
        self.assertGreater(document["totals"]["guard_budget_bytes"], 0)

    def test_what_version_1_lacks_is_unknown(self):
        heap = snapshots.eventful()
        heap.version = 1
        for target in SAMPLE, self.process_with(heap).pid:
            document = json_of("sites", target)
            self.assertIsNone(document["sites"][0]["peak_bytes"])
            self.assertIsNone(document["totals"]["guarded_site_share"])
            self.assertIsNone(document["totals"]["guard_used_bytes"])
            self.assertEqual(rows_of("sites", target)[0]["temporary_blocks"], "")
            self.assertNotIn("peak_space", pprof_of(target)["samples"][0])
            self.assertNotIn("at the peak", text_of("sites", target))
            self.assertNotIn("guard_used_bytes{", text_of("stats", "-fprometheus", target))
            self.assert_refused(heapdump("sites", target, "-speak"), "has no peak_bytes")


class Gaps(Case):
    def test_full_tables_keep_the_totals_and_are_named(self):
        heap = snapshots.varied()
        heap.dropped = {snapshots.PAGES: 3, snapshots.SEGMENTS: 1}
        heap.unlisted[0] = (65, 650)
        heap.page((0xFFFFFFFF, snapshots.BASE + (9 << 25)), 0, 0, 700)
        path = self.file_of(heap)
        heap_map = json_of("map", path)
        self.assertEqual(heap_map["totals"]["live_blocks"], 7000)
        self.assertEqual(sum(page["used"] for page in pages_of(heap_map)), 7000 - 65)
        self.assertEqual(heap_map["segments"][-1]["state"], "unlisted")
        for form in FORMATS["map"]:
            result = heapdump("map", path, "-f", form)
            self.assertIn("page table full", result.stdout + result.stderr)

    def test_record_of_a_writer_that_died_is_left_out(self):
        heap = snapshots.varied()
        heap.page((0, snapshots.BASE), 20, 1, 1000, sequence=3)
        stats = json_of("stats", self.process_with(heap).pid)
        self.assertEqual(stats["totals"]["live_blocks"], 6235)
        self.assertRegex(stats["notes"][0], "1 record is left out")


class OddNames(Case):
    def setUp(self):
        super().setUp()
        self.heap = self.file_of(snapshots.varied(ODD_NAME))

    def test_every_format_is_clean_utf8(self):
        runs = [(command, "-f", form) for command, forms in FORMATS.items() for form in forms]
        for words in (*runs, ("diff", self.heap)):
            with self.subTest(words):
                text = text_of(*words, self.heap, text=False).decode()
                self.assertIsNone(re.search("[\0-\t\v-\x1f\x7f-\x9f\u202e]", text))

    def test_json(self):
        self.assertEqual(json_of("stats", self.heap)["process"]["command"], ODD_NAME_SHOWN)

    def test_csv_has_no_formula(self):
        self.assertEqual(
            rows_of("stats", "--table=errors", self.heap)[0]["summary"], "'" + ODD_NAME_SHOWN
        )

    def test_markup(self):
        picture = xml.etree.ElementTree.fromstring(text_of("map", "-f", "svg", self.heap))
        self.assertEqual(picture.find(SVG + "text").text, ODD_NAME_SHOWN)
        page = Page(text_of("map", "-f", "html", self.heap))
        self.assertNotIn("b", page.tags)
        self.assertIn(ODD_NAME_SHOWN, page.text)

    def test_folded_keeps_its_separator(self):
        self.assertEqual(text_of("sites", "-f", "folded", self.heap).splitlines()[0].count(";"), 1)
