"""heapdump record, and the other commands on what it writes."""

import json
import os
import resource
import signal
import stat
from pathlib import Path

import recordings
import snapshots
import support
from watching import Case, Subject, heapdump, json_of, programs_of, subject_program, text_of
from watching import spike_program

LIMIT = (64 if recordings.HAVE_ZLIB else 512) << 10


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


class Recorder(Case):
    def setUp(self):
        super().setUp()
        self.file = self.folder / "recording"

    def record(self, *words, **keywords):
        return heapdump("record", "-o", self.file, *words, **keywords)

    def start(self, *words):
        command = [support.HEAPDUMP, "record", "-o", self.file, *words]
        return self.resources.enter_context(support.start(command))

    def start_subject(self, *flags):
        """The subject, behind its recorder, and its own id."""
        subject = Subject(self.start("--every=0.01", *flags, "--", subject_program()))
        return subject, programs_of(self.file)[0]["pid"]

    def totals(self, *flags):
        return json_of("stats", self.file, *flags)["totals"]

    def await_blocks(self, least, most=10**9):
        support.poll_until(
            lambda: self.file.exists() and least <= self.totals()["live_blocks"] <= most
        )


class Programs(Recorder):
    def test_program_keeps_its_streams_and_its_status(self):
        result = self.record(
            "--", "sh", "-c", "read -r a; echo $a; echo b >&2; exit 7", input="a\n"
        )
        self.assertEqual((result.stdout, result.stderr, result.returncode), ("a\n", "b\n", 7))
        self.assertEqual(stat.S_IMODE(self.file.stat().st_mode), 0o600)
        self.assertEqual(os.listdir(self.folder), ["recording"])
        self.assertEqual(self.record("--", "sh", "-c", "kill -USR2 $$").returncode, -signal.SIGUSR2)

    def test_program_inherits_no_signal_state_and_no_descriptor(self):
        probe = [
            "sh",
            "-c",
            "grep -E 'Sig(Blk|Ign)' /proc/self/status; ls /proc/self/fd; ulimit -n",
        ]
        plain = support.check_output([support.HEAPWARD, *probe])
        self.assertEqual(self.record("--", *probe).stdout, plain)

    def test_words_before_the_program_go_to_the_launcher(self):
        self.record("--", "--mode=secure", "true")
        self.assertIn(programs_of(self.file)[0]["mode"], ("secure", "unchecked"))

    def test_children_and_execs_however_short(self):
        script = "sleep 0; (echo forked); exec sleep 0.0"
        self.assertEqual(self.record("--", "sh", "-c", script).stderr, "")
        found = {(row["command"][:9], row["state"]) for row in programs_of(self.file)}
        wanted = [("sh -c sle", "replaced"), ("sh -c sle", "exited")]
        self.assertEqual(found, {*wanted, ("sleep 0", "exited"), ("sleep 0.0", "exited")})

    def test_signal_reaches_the_program(self):
        subject, _ = self.start_subject()
        subject.do("keep", 1000, 100)
        subject.process.terminate()
        self.assertEqual(subject.process.wait(), -signal.SIGTERM)
        self.assertEqual(programs_of(self.file)[0]["state"], "exited")

    def test_killed_program_has_its_end(self):
        subject, pid = self.start_subject("--every=600")
        subject.do("keep", 1000, 100)
        os.kill(pid, signal.SIGKILL)
        self.assertEqual(subject.process.wait(), -signal.SIGKILL)
        self.assertEqual(self.totals()["live_blocks"] // 10, 100)

    def test_killed_recorder_leaves_a_recording_and_a_program_that_works(self):
        subject, _ = self.start_subject()
        subject.do("keep", 1000, 100)
        self.await_blocks(1000)
        subject.process.kill()
        subject.process.wait()
        self.assertGreater(subject.do("fork", 1, 1), 0)
        stats = json_of("stats", self.file)
        self.assertEqual(stats["totals"]["live_blocks"] // 10, 100)
        self.assertIn("before the program ended", " ".join(stats["notes"]))

    def test_process_that_outlives_the_program_is_still_recorded(self):
        script = f"exec 3<&0; {subject_program()} <&3 &"
        subject = Subject(self.start("--", "sh", "-c", script))
        self.assertEqual(subject.process.wait(), 0)
        recorder = int(subject.process.stderr.readline().split("process ")[1].split()[0])
        subject.do("keep", 1000, 10000)
        subject.process.stdin.close()
        support.poll_until(lambda: has_ended(recorder))
        self.assertEqual(self.totals()["live_blocks"] // 10, 100)
        self.assertNotIn("running", [row["state"] for row in programs_of(self.file)])

    def test_running_process_and_its_child(self):
        subject = self.subject()
        recorder = self.start("-fjson", subject.pid)
        support.poll_until(self.file.exists)
        child = subject.do("fork", 500, 100)
        support.poll_until(lambda: child in [row["pid"] for row in programs_of(self.file)])
        subject.do("keep", 1000, 100)
        recorder.send_signal(signal.SIGINT)
        self.assertEqual(json.loads(recorder.stdout.read())["programs"], 2)
        self.assertEqual(recorder.wait(), 0)
        self.assertEqual(self.totals("--program=1")["live_blocks"], subject.live()[0])

    def test_recorder_of_a_running_process_ends_with_it(self):
        subject = self.subject()
        recorder = self.start(subject.pid)
        support.poll_until(self.file.exists)
        subject.process.kill()
        self.assertEqual(recorder.wait(), 0)
        self.assertEqual(programs_of(self.file)[0]["state"], "exited")

    def test_process_of_format_1(self):
        heap = snapshots.varied()
        heap.version = 1
        process = self.process_with(heap)
        recorder = self.start(process.pid)
        support.poll_until(self.file.exists)
        process.kill()
        recorder.wait()
        site = json_of("sites", self.file, "--at=peak")["sites"][0]
        self.assertEqual((site["live_blocks"], site["peak_bytes"]), (1, None))

    def test_many_sites_are_summed_up_but_for_the_end(self):
        heap = snapshots.varied()
        for number in range(1, 1001):
            heap.site(0x1000 + number, [(0, number % 2 or number)] * 4 + [(0, number)], 1, number)
        process = self.process_with(heap)
        recorder = self.start(process.pid)
        support.poll_until(self.file.exists)
        process.kill()
        recorder.wait()
        first, last = (json_of("sites", self.file, "--at", at)["sites"] for at in ("0", "end"))
        self.assertEqual(len(last), 1003)
        self.assertLess(len(first), 400)
        self.assertEqual([site for site in first if len(site["frames"]) == 5][:99], last[3:102])
        odd = [site for site in first if site["frames"] and site["frames"][0]["offset"] == "0x1"]
        self.assertEqual(sum(site["live_bytes"] for site in odd), sum(range(1, 1001, 2)))
        for key in "live_bytes", "live_blocks", "allocations", "peak_bytes":
            self.assertEqual(sum(site[key] for site in first), sum(site[key] for site in last))
        self.assertIn("(smaller sites)", text_of("sites", self.file, "--at=0"))


@support.needs_checks
@support.needs_libdw
class Culprits(Recorder):
    def leader(self, *flags):
        site = json_of("sites", self.file, *flags)["sites"][0]
        return site["frames"][0]["function"], site

    def test_peak_and_churn_are_named_even_if_no_sample_saw_them(self):
        self.record("--every=600", "--", spike_program(), 10000)
        name, site = self.leader("--sort=peak")
        self.assertEqual((name, site["live_bytes"], site["allocated_bytes"]), ("spike", 0, 10**7))
        self.assertAlmostEqual(site["peak_bytes"] / 10**7, 1, delta=0.05)
        self.assertEqual(self.leader("--at=peak")[1]["live_bytes"], site["peak_bytes"])
        name, site = self.leader("--sort=temporary")
        self.assertEqual((name, site["temporary_blocks"]), ("churn", 50000))
        self.assertEqual(self.leader()[0], "keep")

    def test_secure_mode_gives_estimates(self):
        self.record("--", "--mode=secure", spike_program())
        self.assertIs(json_of("sites", self.file)["estimated"], True)
        self.assertEqual(self.leader("--sort=peak")[0], "spike")


class Size(Recorder):
    def test_long_run_keeps_its_start_its_peak_and_its_end(self):
        subject, _ = self.start_subject(f"--max-size={LIMIT}")
        subject.do("keep", 1000, 1000)
        self.await_blocks(1000)
        subject.do("drop", 900)
        sizes = [0]

        def has_been_thinned_twice():
            sizes.append(self.file.stat().st_size)
            return sum(after < before for before, after in zip(sizes, sizes[1:])) >= 2

        support.poll_until(has_been_thinned_twice, timeout=support.TIMEOUT)
        subject.do("keep", 100, 10)
        subject.process.communicate()
        self.assertLessEqual(max(sizes), LIMIT)
        blocks = [self.totals("--at", at)["live_blocks"] // 10 for at in ("0", "peak", "end")]
        self.assertEqual(blocks, [0, 100, 20])

    def test_many_programs_keep_the_one_with_the_highest_peak(self):
        script = f"echo keep 9 1000000 | {subject_program()}; for i in $(seq 60); do sleep 0; done"
        self.record(f"--max-size={LIMIT}", "--", "sh", "-c", script)
        self.assertLessEqual(self.file.stat().st_size, LIMIT)
        stats = json_of("stats", self.file)
        self.assertEqual(stats["totals"]["live_bytes"] // 10**6, 9)
        self.assertRegex(stats["notes"][0], r"lacks \d+ programs")


class Failures(Recorder):
    def test_old_file_outlasts_a_program_that_does_not_start(self):
        self.file.write_text("precious")
        self.assertEqual(self.record("--", "no-such-program").returncode, 127)
        self.assert_refused(self.record("--", "--no-stats", "true"), "nothing was recorded")
        self.assert_refused(self.record(1 << 30), "no such process")
        self.assertEqual(self.file.read_text(), "precious")
        self.assertEqual(os.listdir(self.folder), ["recording"])

    def test_bad_output_is_refused_before_the_program_runs(self):
        for path, message in (self.folder / "no/file", "No such file"), ("/dev/null", "regular"):
            self.assert_refused(heapdump("record", "-o", path, "--", "echo", "ran"), message)

    def test_full_disk_spares_the_program_and_what_was_recorded(self):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (40000, 40000))

        script = "for i in $(seq 60); do sleep 0; done; echo done"
        result = self.record("--", "sh", "-c", script, preexec_fn=limit)
        self.assertRegex(result.stderr, r"\Aheapdump: cannot write .*File too large.*\n\Z")
        self.assertEqual((result.stdout, result.returncode), ("done\n", 1))
        self.assertNotIn("damaged", text_of("list", self.file))


class Reading(Case):
    def setUp(self):
        super().setUp()
        self.recording = recordings.spiked()
        self.file = self.file_of(self.recording)

    def test_list(self):
        keys = ("program", "peak_live_bytes", "moments", "state")
        rows = [[row[key] for key in keys] for row in programs_of(self.file)]
        self.assertEqual(rows, [[1, 131 << 20, 5, "exited"], [2, 0, 1, "replaced"]])

    def test_choice_of_program_and_moment(self):
        def uptime(*flags):
            return json_of("stats", self.file, *flags)["process"]["uptime_seconds"]

        moments = [uptime("--at", at) for at in ("0", "29.5", "peak", "41", "end", "1e6")]
        self.assertEqual(moments, [10, 20, 30, 40, 75, 75])
        self.assertEqual((uptime(), uptime("--program=2")), (75, 25))
        self.assertIn("of the 2 programs", heapdump("stats", self.file).stderr)
        self.assert_refused(heapdump("map", self.file, "--program=3"), "has no program 3")
        snapshot = self.file_of(snapshots.varied(), "snapshot")
        self.assert_refused(heapdump("map", snapshot, "--at=1"), "needs a recording", status=2)
        self.assert_refused(heapdump("list", snapshot), "takes a recording", status=2)

    def test_peak_between_samples_is_rebuilt_and_can_be_saved(self):
        text_of("save", self.file, "--at=peak", "-o", self.folder / "peak")
        for words in (self.file, "--at=peak"), (self.folder / "peak",):
            document = json_of("sites", *words)
            site = document["sites"][0]
            self.assertEqual(document["totals"]["live_bytes"], 131 << 20)
            self.assertEqual((site["live_bytes"], site["live_blocks"]), (90 << 20, None))
            self.assertIn("between samples", document["notes"][0])

    def test_diff_of_two_moments(self):
        (site,) = json_of("diff", self.file, self.file, "--at=20", "--at=peak")["sites"]
        self.assertEqual((site["growth_bytes"], site["growth_blocks"]), (90 << 20, 0))

    def test_damage_costs_only_the_moments_that_it_touches(self):
        data = self.recording.to_bytes()
        second = 16 + len(self.recording.moments[0])
        for damaged in (
            data[:-1],
            data[: second + 20] + b"\x77" + data[second + 21 :],
            data[: second + 200] + b"\x77" * 8 + data[second + 208 :],
        ):
            path = self.file_of(damaged)
            self.assertEqual([row["moments"] for row in programs_of(path)], [4, 1])
            self.assertIn("damaged or was cut short", text_of("stats", path))

    def test_bad_files(self):
        cases = {
            "newer version 2": self.recording.to_bytes(version=2),
            "no whole moment": self.recording.to_bytes()[:100],
            "not a Heapward snapshot or recording": b"heap",
        }
        for message, data in cases.items():
            self.assert_refused(heapdump("stats", self.file_of(data)), message)

    def test_standard_input(self):
        self.assertIn(b"6,235", text_of("stats", "-", input=self.file.read_bytes(), text=False))
