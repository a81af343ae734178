"""Where a report goes, and what follows it."""

import json
import signal
import stat

import report_scenarios
import support


class OnError(report_scenarios.ScenarioTest):
    def test_abort_overrules_a_handler_and_a_mask(self):
        self.assertEqual(self.scenario("resist-abort").returncode, -signal.SIGABRT)

    def test_exit_uses_the_exit_code(self):
        self.assertEqual(self.scenario("double-free", "on_error=exit").returncode, 1)
        self.assertEqual(self.scenario("double-free", "on_error=exit:exitcode=42").returncode, 42)

    def test_racing_threads_give_one_whole_report(self):
        (record,) = self.records("many-threads")
        self.assertEqual(record["kind"], "invalid-free")
        _, summary = self.records("many-threads", "on_error=continue")
        self.assertEqual((summary["errors"], summary["distinct"]), (8, 1))

    def test_continue_reports_once_and_sums_up(self):
        result = self.scenario("repeat", "on_error=continue:exitcode=9")
        self.assertEqual(result.stderr.count("ERROR:"), 2)
        self.assertRegex(
            result.stderr,
            r"SUMMARY: 6 errors, 2 distinct\n +5 x double-free in .*\n +1 x invalid-free in .*\n$",
        )
        self.assertEqual((result.stdout, result.returncode), ("buffered\n", 9))

    def test_continue_leaves_a_correct_program_alone(self):
        result = support.run(["bash", "-c", "exit 5"], "debug", "on_error=continue")
        self.assertEqual((result.stderr, result.returncode), ("", 5))

    def test_exit_code_zero_keeps_the_status(self):
        self.assertEqual(self.scenario("repeat", "on_error=continue:exitcode=0").returncode, 0)

    def test_a_child_answers_for_its_own_errors(self):
        result = self.scenario("fork", "on_error=continue:exitcode=9:log_path=log.%p")
        self.assertEqual(result.stdout, "0\n9\n")
        logs = [path.read_text() for path in self.folder.glob("log.*")]
        self.assertEqual([log.count("SUMMARY: 1 error,") for log in logs], [1, 1])

    def test_pause_waits_for_a_debugger(self):
        command = [report_scenarios.program(), "resist-abort"]
        with support.start(command, "debug", "on_error=pause") as process:
            line = next(line for line in process.stderr if "paused" in line)
            self.assertTrue(line.endswith(f"gdb -p {process.pid}\n"), line)
            self.assertIsNone(process.poll())
            process.terminate()
            self.assertEqual(process.wait(support.TIMEOUT), -signal.SIGTERM)

    def test_a_snapshot_holds_the_error(self):
        result = self.scenario("chdir", "dump_on_error=heap.%p")
        (snapshot,) = self.folder.glob("heap.*")
        self.assertIn(str(snapshot), result.stderr)
        self.assertRegex(snapshot.read_bytes(), rb"(?s)^HEAPWARD.*double-free\0.*already freed")

    def test_a_failed_snapshot_is_explained(self):
        (record,) = self.records("double-free", "dump_on_error=missing/heap")
        self.assertRegex(record["notes"][-1], "No snapshot .*missing/heap: No such file")


class Log(report_scenarios.ScenarioTest):
    def test_a_relative_log_survives_chdir_and_is_appended_to(self):
        for _ in range(2):
            self.assertEqual(self.scenario("chdir", "log_path=log:log_format=json").stderr, "")
        log = self.folder / "log"
        kinds = [json.loads(line)["kind"] for line in log.read_text().splitlines()]
        self.assertEqual(kinds, ["double-free"] * 2)
        self.assertEqual(stat.S_IMODE(log.stat().st_mode), 0o600)

    def test_a_correct_program_makes_no_log(self):
        self.scenario("nothing", "log_path=log")
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_an_unusable_log_loses_nothing(self):
        for path, reason in ("missing/log", "No such file"), ("/dev/full", "No space"):
            report = self.scenario("double-free", f"log_path={path}").stderr
            self.assertRegex(report, rf"cannot write .*{path}: {reason}.*\n.*ERROR: double")

    def test_a_closed_standard_error_is_found_again(self):
        script = ["sh", "-c", '"$0" closed-stderr; true', report_scenarios.program()]
        self.assertIn("ERROR: double-free", support.run(script, "debug").stderr)
        with open(self.folder / "stderr", "w") as file:
            self.scenario("closed-stderr", stderr=file)
        self.assertIn("ERROR: double-free", (self.folder / "stderr").read_text())

    def test_a_broken_pipe_does_not_kill_the_program(self):
        result = self.scenario("broken-pipe", "on_error=continue")
        self.assertEqual((result.stdout, result.returncode), ("alive\n", 1))


@support.needs_libdw
class Suppressions(report_scenarios.ScenarioTest):
    def suppressing(self, contents, words="double-free", options=""):
        data = contents if isinstance(contents, bytes) else contents.encode()
        (self.folder / "known").write_bytes(data)
        return self.scenario(words, f"suppressions=known:{options}")

    def assert_silent(self, contents):
        result = self.suppressing(contents)
        self.assertEqual((result.stderr, result.returncode), ("", 0), contents)

    def test_any_name_in_any_stack_matches(self):
        for pattern in ("inlined_free", "Stock::make", "module:scenarios", "file:reports/*.cc", "*"):
            self.assert_silent(f"double-free:{pattern}")

    def test_other_kinds_and_names_do_not(self):
        result = self.suppressing("invalid-free:*\n*:relea\n*:module:release\n*:function:scenarios")
        self.assertRegex(result.stderr, r"^==\d+== heapward: ERROR: double-free")

    def test_the_way_it_was_typed_or_saved_does_not_matter(self):
        text = "# known\n\nleak:other\ndouble-free:release\n"
        for contents in [
            text.encode("utf-8-sig"),
            text.replace("\n", "\r\n").encode("utf-16"),
            text.encode("utf-16-be"),
            text.encode("utf-32"),
            text.upper().replace("\n", "\r"),
            '\tDouble_Free\u00a0: "release"  # why',
            "double-free release",
            b"# caf\xe9\ndouble-free:release",
        ]:
            self.assert_silent(contents)

    def test_a_bad_line_is_named_and_the_others_apply(self):
        result = self.suppressing(b"\r\ndoublefree:x\r\nleak:\r\n*:caf\xe9\r\n*:fn:x\r\n*:release")
        self.assertRegex(
            result.stderr,
            r"known: line 2 .*unknown kind 'doublefree'.*memory-leak\n.*line 3 .*no pattern.*\n"
            r".*line 4 .*UTF-8\n.*line 5 .*function:.*\n$",
        )
        self.assertEqual(result.returncode, 0)

    def test_an_unreadable_file_is_named(self):
        for path, reason in ("absent", "No such file"), ("/dev/zero", "it is larger than 1 MiB"):
            result = self.scenario("nothing", f"suppressions={path}")
            self.assertRegex(result.stderr, f"cannot read the suppressions in .*{path}: {reason}")

    def test_the_summary_counts_them_apart(self):
        result = self.suppressing("double-free:*", "repeat", "on_error=continue")
        self.assertIn("SUMMARY: 1 error, 1 distinct; 5 more suppressed", result.stderr)
