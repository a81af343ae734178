"""heaptop in a real terminal, and in batch mode."""

import os
import pty
import re
import shlex
import signal
import subprocess

import recordings
import snapshots
import support
from watching import ENVIRONMENT, Case, json_of, subject_program

COLOUR = r"\x1b\[[\d;]*3[1-6]m"


class Terminal:
    """heaptop in a tmux of its own. Afterwards the shell says how it left the terminal."""

    def __init__(self, folder, arguments, variables):
        self.socket = folder / "tmux"
        heaptop = ["env", *variables, str(support.HEAPTOP), "-d0.05", *map(str, arguments)]
        script = f"""
            trap : INT; before=$(stty -g)
            sh -c 'echo $$ >pid; exec "$@"' sh {shlex.join(heaptop)}; status=$?
            [ "$(stty -g)" = "$before" ] && echo "restored, status $status"; read -r _
        """
        self.tmux("new", "-d", "-x80", "-y24", "-c", folder, "sh", "-c", script)

    def tmux(self, *words):
        command = ["tmux", "-u", "-f/dev/null", "-S", self.socket, *map(str, words)]
        environment = support.environment(env=ENVIRONMENT)
        return subprocess.check_output(command, env=environment, encoding="utf-8")

    def screen(self, *flags):
        return self.tmux("capture-pane", "-p", *flags)

    def shows(self, pattern):
        """Waits for the pattern, and returns the screen that has it."""
        try:
            return support.poll_until(lambda: re.search(pattern, self.screen(), re.M)).string
        except AssertionError:
            raise AssertionError(f"no {pattern!r} in:\n{self.screen()}") from None

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def click(self, text, button=0):
        lines = self.shows(re.escape(text)).splitlines()
        y = next(y for y, line in enumerate(lines) if text in line)
        x = lines[y].index(text)
        place = f"{button};{x + 1};{y + 1}"
        self.press("-l", f"\x1b[<{place}M" + (f"\x1b[<{place}m" if button == 0 else ""))


@support.needs_ncurses
@support.needs_program("tmux")
class Screen(Case):
    def heaptop(self, *arguments, variables=()):
        terminal = Terminal(self.folder, arguments, ["TERM=xterm", *variables])
        self.resources.callback(terminal.tmux, "kill-server")
        return terminal


@support.needs_checks
@support.needs_libdw
class Blocks(Screen):
    def test_leak_check_and_the_blocks_of_a_page(self):
        patient = support.compile_program("tests/inspect/patient.c", "-w")
        script = f"exec {patient} leaky <&3 3<&-"
        os.mkfifo(self.folder / "input")
        top = self.heaptop("--", "--auto-guard=0", "sh", "-c", f"exec 3<>input; {script}")
        top.press("7")
        top.shows("ready")
        top.shows("^Blocks +1[67]\\d ")
        top.press("l")
        top.shows(r"direct +1,?000 B +10  lose_buffers|direct +0.98 KiB +10  lose_buffers")
        top.shows(r"1,120 bytes in 14 blocks leaked(?s:.*)paused for")
        top.press("Enter")
        address = re.search(r"one at (0x\w+)", top.shows("Direct leak of 1,000 bytes"))[1]
        top.press("3", *"++++", "/", address, "Enter", "Enter")
        top.shows(r"LIVE +BLOCKS +ALLOCATED IN\n.* 10  lose_buffers")
        top.press("End")
        top.shows(r"^0x\w+ +100 B  \.{16}  lose_buffers")


class Views(Screen):
    def setUp(self):
        super().setUp()
        self.heap = self.file_of(snapshots.varied())

    def test_header_and_each_view(self):
        top = self.heaptop(self.heap)
        top.shows(r"^./server --port 80 +pid 100  mode debug  saved")
        top.shows(r"^Live +40.3 MiB  Committed +40.6 MiB")
        top.shows(r"^ +huge +40.0 MiB +1 .*\n +large")
        top.press("Tab")
        top.shows(r"101  worker .* 777")
        top.press("Tab")
        top.shows(r"┃◆▓▒░_███----G·+ +6% server")
        top.shows("6 Tree +3 segments")
        top.shows("- free  · purged  ┃ guard")
        top.press("4", "Down", "Down", "Enter")
        top.shows(
            r"32.0 KiB in 4,096 blocks.*\n.* at the peak.*\n  #0  \?\? \(\[program\]\+0x1300\)"
        )
        top.press("5", "Enter")
        top.shows("1 byte past the end")
        top.press("?")
        top.shows("m F5  mark")
        top.press("Escape")
        top.shows("heap-buffer-overflow")

    def test_map_cursor_zoom_and_search(self):
        top = self.heaptop("-v", "map", self.heap)
        top.shows("page of 16 B: 4,096/4,096 used")
        top.press("Right")
        top.shows("page of 32 B: 1,400/2,048 used")
        top.press("-")
        top.shows("128 KiB: 2 pages, 84% full")
        top.press("Enter")
        top.shows("page of 16 B.*\n.*page of 32 B")
        top.press("Enter", "+", "/", "0x7f0002020010", "Enter")
        top.shows("300/1,024 used.*\nin 2.00 MiB abandoned segment")

    def test_sort_invert_search_and_filter(self):
        top = self.heaptop(self.heap)
        top.shows("LIVE▼")
        top.press(">")
        top.shows(r"BLOCKS▼.*\n +16 B")
        top.press("I")
        top.shows(r"BLOCKS▲.*\n +large")
        top.press("/", "64 B", "Enter", "Enter")
        top.shows(r"live blocks +700")
        top.press("/", "nothing")
        top.shows("not found")
        top.press("Enter", "\\", "hug", "Enter")
        self.assertNotIn("large", top.shows(r"filter: hug\n.*\n +huge.*\n\n"))
        top.press("Escape")
        top.shows("large")

    def test_peak_and_temporary_blocks(self):
        top = self.heaptop("-vsites", self.file_of(snapshots.eventful()))
        top.shows("Guarded 31 blocks so far, at 40% of 5 sites")
        top.press("P")
        top.shows(r"AT PEAK▼.*\n +0 B +0 +90.0 MiB .*0x1500")
        top.press("T")
        top.shows(r"TEMPORARY▼.*\n.* 500,000 .*0x1600")

    def test_estimates_say_so(self):
        heap = snapshots.eventful()
        heap.sample_bytes = 1 << 19
        self.heaptop("-vsites", self.file_of(heap)).shows("figures of sites are estimates")

    def test_tree_merges_opens_and_turns_over(self):
        top = self.heaptop("-vtree", self.file_of(snapshots.eventful()))
        top.shows(r"^40.0 MiB +4,097 +130 MiB +500,000  ▾ \S+0x1200 *\n.* 0     \S+0x1100")
        top.press("Enter")
        top.shows(r"▸ \S+0x1200 *\n.* 0x123456")
        top.press("/", "+0x1600", "Enter", "Enter")
        top.shows(r"temporary blocks +500,000")
        top.press("Escape")
        top.shows(r"  ▾ \S+0x1700 *\n.*0x1600")
        top.press("b", "P")
        top.shows(r"bottom-up\n.*\n.* 90.0 MiB .*▸ \S+0x1500")
        top.press("Right")
        top.shows(r"▾ \S+0x1500 *\n.* 90.0 MiB .*0x1200")

    def test_replay(self):
        top = self.heaptop("-vsites", self.file_of(recordings.spiked()))
        top.shows(r"(?s)at the end.*moment 5 of 5 ▲")
        top.press("^")
        top.shows(r"(?s)^Live +131 MiB.*moment 3 of 5, the peak.*^90.0 MiB +\? .*0x1500")
        top.press("[")
        top.shows(r"(?s)recorded  up 20s.*moment 2 of 5")
        top.press("0", "]", "]", "Right")
        top.shows("moment 4 of 5")
        top.press("0", "p")
        top.shows(r"(?s)moment 5 of 5.*p Play")
        top.press("o")
        top.shows(r"(?s)Programs in the recording.*server.*helper")
        top.press("Down", "Enter")
        top.shows(r"(?s)^./helper.*moment 1 of 1")

    def test_unknown_sequence_is_not_taken_for_keys(self):
        top = self.heaptop(self.heap)
        top.shows("q Quit")
        top.press("-l", "\x1b[99;4q>")
        top.shows("CLASS .*BLOCKS▼")

    def test_mouse(self):
        top = self.heaptop(self.heap)
        top.click("BLOCKS")
        top.shows("BLOCKS▼")
        top.click("4 Sites")
        top.click("0x123456")
        top.press("Enter")
        top.shows("32.8 KiB in 1,400 blocks")
        top.click("Esc Back")
        top.click("0x123456", button=65)
        top.press("Enter")
        top.shows("32.0 KiB in 4,096 blocks")
        top.click("q Quit")
        top.shows("restored, status 0")

    def test_every_view_survives_every_size(self):
        top = self.heaptop(self.process_with(snapshots.varied()).pid)
        top.shows("q Quit")
        for columns, lines in ((1, 1), (7, 3), (20, 6), (40, 12), (200, 60)):
            top.tmux("resize-window", "-x", columns, "-y", lines)
            top.press(*(key for view in "234561" for key in (view, "End", "Enter", "Enter")))
            if columns >= 40:
                top.shows(rf"\A(.*\n){{{lines - 1}}}\? Help.*q Quit\n\Z")
                top.shows("128 B +3.52 KiB")
        top.shows("HELD.*ALLOCS")

    def test_colour(self):
        top = self.heaptop(self.heap)
        top.shows("q Quit")
        self.assertRegex(top.screen("-e"), COLOUR)

    def test_ascii_and_no_colour(self):
        heap = self.file_of(snapshots.varied(snapshots.ODD_NAME[:5] + "é".encode()))
        top = self.heaptop("-vmap", heap, variables=["LC_ALL=C", "NO_COLOR=1"])
        self.assertTrue(top.shows(r"(?s)=1\+2 \?.*\|X\*\+:_###----G.*q Quit").isascii())
        self.assertNotRegex(top.screen("-e"), COLOUR)

    def test_odd_names_stay_text(self):
        top = self.heaptop("-verrors", self.file_of(snapshots.varied(snapshots.ODD_NAME)))
        top.shows("FOUND IN")
        top.press("Enter")
        top.shows("^" + re.escape(snapshots.ODD_NAME_SHOWN) + "$")

    def test_terminal_is_restored_after_each_ending(self):
        for number in (0, signal.SIGINT, signal.SIGTERM, signal.SIGSEGV):
            self.folder /= "next"
            self.folder.mkdir()
            top = self.heaptop(self.heap)
            top.shows("q Quit")
            if number:
                os.kill(int((self.folder / "pid").read_text()), number)
            else:
                top.press("q")
            top.shows(f"restored, status {number and 128 + number}")
            modes = top.tmux("display", "-p", "#{alternate_on}#{mouse_any_flag}#{cursor_flag}")
            self.assertEqual(modes, "001\n")

    def test_lost_terminal_ends_it(self):
        # Not its controlling terminal, so that no SIGHUP does the job.
        ours, theirs = pty.openpty()
        ends = dict.fromkeys(("stdin", "stdout"), theirs)
        with support.start(
            [support.HEAPTOP, "-d600", self.heap], env={"TERM": "xterm"}, **ends
        ) as top:
            os.close(theirs)
            seen = b""
            while b"Quit" not in seen:
                seen += os.read(ours, 4096)
            os.close(ours)
            self.assertEqual(top.wait(support.TIMEOUT), 1)


class Live(Screen):
    def test_picker_graph_pause_save_and_death(self):
        subject = self.subject()
        top = self.heaptop()
        top.shows("Processes under Heapward")
        top.press("/", str(subject.pid))
        top.shows(f"Search: {subject.pid}_   ")
        top.press("Enter", "Enter")
        top.shows(f"pid {subject.pid} .* running")
        subject.do("keep", 10000, 1000)
        top.shows(r"^Blocks +10,00\d")
        top.shows("MiB │ +.?.?█+$")

        top.press("p")
        top.shows("PAUSED")
        subject.do("keep", 10000, 1000)
        top.press("s")
        name = re.search(r"Saved (\S+)", top.shows("Saved .*snapshot"))[1]
        self.assertEqual(json_of("stats", self.folder / name)["totals"]["live_blocks"] // 10, 1000)
        top.press("p")
        top.shows(r"^Blocks +20,00\d")

        subject.process.send_signal(signal.SIGSTOP)
        top.shows(" stopped ")
        subject.process.kill()
        top.shows(r"(?s)^Blocks +20,00\d.*The process has exited; this is its last state")

    @support.needs_checks
    @support.needs_libdw
    def test_growth_since_a_mark_leads_to_the_stack(self):
        subject = self.subject()
        top = self.heaptop("-vsites", subject.pid)
        top.shows("ALLOCATED IN")
        subject.do("keep", 1000, 1000)
        top.shows(r"1,000 +\+977 KiB .* keep_blocks subject.c:\d+ < obey")
        top.press("m")
        top.shows("Growth now counts from here")
        subject.do("grow", 100, 100)
        top.press("G")
        top.shows(r"GROWTH▼.*\n.*\+9.77 KiB .* grow_cache.*\n")
        top.press("Enter")
        top.shows(r"(?s)#0  grow_cache.*#3  main")

    def test_rates_of_a_target_that_is_killed_while_it_allocates(self):
        subject = self.subject()
        subject.do("storm")
        top = self.heaptop("-vmap", subject.pid)
        top.shows(r"Allocs/s +[\d.]+[kM]")
        subject.process.kill()
        top.shows("(?s) exited .*SEGMENT.*has exited")

    def test_follows_exec(self):
        subject = self.subject()
        top = self.heaptop(subject.pid)
        top.shows("running")
        subject.do("exec", "second")
        top.shows("^second .* running")
        subject.do("exec-plain", "third")
        top.shows("(?s)^second .*now runs a program without Heapward")


class Started(Screen):
    def test_short_program_leaves_its_state_and_its_output(self):
        script = r"printf 'one\033[31m\ttwo\a\n0%%\r100%%\n'; echo three >/dev/tty; exit 3"
        top = self.heaptop("--", "sh", "-c", script)
        screen = top.shows("(?s)^sh -c .* exited .*The program exited with status 3")
        self.assertNotIn("three\n", screen)
        top.press("7")
        top.shows(r"1  one     two\\x07\n +2  100%\n +3  three")
        top.press("w")
        name = re.search(r"Saved (\S+)", top.shows("Saved .*output"))[1]
        self.assertEqual((self.folder / name).read_text().splitlines()[2], "three")
        top.press("q")
        top.shows("^three\nrestored, status 0")

    def test_follows_exec_and_a_flood_keeps_its_end(self):
        top = self.heaptop("-voutput", "--", "sh", "-c", "exec seq 30000")
        top.shows(r"(?s)^seq 30000 .*^30000  30000\n.*exited with status 0")

    def test_quitting_ends_a_program_that_runs(self):
        top = self.heaptop("--", "sleep", "600")
        pid = re.search(r"pid (\d+)", top.shows("^sleep 600 .* running"))[1]
        top.press("q")
        top.shows("restored, status 0")
        self.assertFalse(os.path.exists(f"/proc/{pid}"))

    def test_missing_program(self):
        self.heaptop("--", "no-such-program").shows("command not found\nrestored, status 127")


@support.needs_ncurses
class Batch(Case):
    def heaptop(self, *arguments):
        return support.run([support.HEAPTOP, *arguments], env=ENVIRONMENT)

    def test_prints_count_samples_of_plain_text(self):
        subject = self.subject()
        subject.do("keep", 1234, 100)
        result = self.heaptop("-b", "-n3", "-d0.01", subject.pid)
        self.assertEqual(len(re.findall(f"Blocks +{subject.live()[0]:,} ", result.stdout)), 3)
        self.assertNotRegex(result.stdout, "[\0-\t\v-\x1f]")
        self.assertIn("REMOTE FREES", result.stdout)
        self.assertIn(f" {subject.pid} ", " " + self.heaptop("-bn1").stdout.replace("\n", " "))

    @support.needs_checks
    @support.needs_libdw
    def test_label_of_a_stripped_program_reaches_a_name(self):
        program = support.compile_program("tests/tools/subject.c", "-s", "-rdynamic")
        subject = self.subject(program=program)
        subject.do("keep", 10, 10)
        listing = self.heaptop("-bn1", "-vsites", subject.pid).stdout
        self.assertRegex(listing, r" subject\+0x\w+ < \?\? < main\n")

    def test_ends_with_its_target(self):
        subject = self.subject()
        with support.start([support.HEAPTOP, "-b", "-d0.01", subject.pid]) as top:
            top.stdout.readline()
            subject.process.kill()
            self.assertTrue(top.stdout.read().endswith("has exited; this is its last state.\n"))
            self.assertEqual(top.wait(), 0)

    def test_file_is_printed_once(self):
        result = self.heaptop("-b", "--view=map", self.file_of(snapshots.varied()))
        self.assertEqual(result.stdout.count("┃█▓▒░_"), 1)

    def test_started_program_gets_the_input_and_keeps_off_the_output(self):
        command = [support.HEAPTOP, "-b", "--", "--mode=secure", subject_program()]
        result = support.run(command, input="keep 1234 100\n")
        self.assertEqual(result.stderr, "0\n0\n")
        self.assertRegex(result.stdout, r"(?s) exited .*Blocks +1,23\d .*exited with status 0")

    def test_recording_is_printed_from_its_start(self):
        listing = self.heaptop("-bvtree", "--", self.file_of(recordings.spiked())).stdout
        self.assertEqual(re.findall(r"up (.*)", listing), ["10s", "20s", "30s", "40s", "1m 15s"])
        self.assertEqual(listing.count("FUNCTION"), 8)
        self.assertIn("nothing has been allocated yet", listing)

    def test_refusals(self):
        self.assert_refused(self.heaptop("-b", "--", "--no-stats", "true"), "no statistics")
        self.assert_refused(self.heaptop(1 << 30), "no such process")
        self.assert_refused(self.heaptop(self.file_of(snapshots.varied())), "not a terminal")
        self.assert_refused(self.heaptop("-d", "0"), "-d takes seconds", status=2)
        self.assert_refused(self.heaptop("-v", "pages"), "--view takes", status=2)
