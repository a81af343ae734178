"""The launcher, its manual and its completion."""

import os
import re
import shutil
import signal
import tempfile
import unittest
from pathlib import Path

import support

LIBRARY = support.LIBRARY.with_name("libheapward.so.1")
NOBODY = 65534
COMPLETION = Path("/usr/share/bash-completion/bash_completion")
LAUNCHERS_OWN = {"thorough", "gdb", "record", "force", "quiet", "verbose", "version"}
needs_root = unittest.skipUnless(os.getuid() == 0, "needs root")


def program(*flags):
    return support.compile_program("tests/tools/launched.c", *flags)


class LauncherTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp()).resolve()
        self.addCleanup(shutil.rmtree, self.folder)

    def launch(self, *words, launcher=support.HEAPWARD, **popen):
        return support.run([launcher, *words], cwd=self.folder, **popen)

    def write(self, name, contents, mode=0o755):
        path = self.folder / name
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        path.chmod(mode)
        return path

    def moved_to(self, name):
        (self.folder / name / ".libs").mkdir(parents=True)
        shutil.copy(LIBRARY, self.folder / name / ".libs")
        return shutil.copy(support.HEAPWARD, self.folder / name)

    def assert_fails(self, words, status, message, **popen):
        result = self.launch(*words, **popen)
        self.assertRegex(result.stderr, f"^heapward: .*{message}")
        self.assertEqual((result.stdout, result.returncode), ("", status))


class Flags(LauncherTest):
    def settings(self, *flags, **env):
        return self.launch(*flags, "printenv", "HEAPWARD_OPTIONS", env=env).stdout.strip()

    def test_every_spelling(self):
        flags = "--mode secure --guard_align=8 --Guard-Pages --no-stats --check-libc=off --".split()
        expected = "mode=secure:guard_align=8:guard_pages=1:stats=0:check_libc=off"
        self.assertEqual(self.settings(*flags), expected)

    def test_flags_follow_the_inherited_settings(self):
        self.assertEqual(self.settings("--junk=0", HEAPWARD_OPTIONS="junk=1K"), "junk=1K:junk=0")

    def test_paths_are_quoted_and_made_absolute(self):
        self.assertTrue(self.settings("--log-path=a b:c").endswith(f'="{self.folder}/a b:c"'))
        self.assertTrue(self.settings(HEAPWARD_OPTIONS="log_path=x").endswith(f"={self.folder}/x"))

    def test_flags_after_the_program_are_its_own(self):
        self.assertEqual(self.launch("echo", "--mode", "a b", "").stdout, "--mode a b \n")

    def test_a_wrong_flag_runs_nothing(self):
        for flag, message in {
            "--mod=guard": "did you mean 'mode'",
            "--mode=gaurd": "did you mean mode=guard",
            "--no-mode": "unknown option",
            "-x": "unknown option",
            "--\x1b[2J": r"\\x1b",
            "--exitcode=1:leaks": "bad value",
            "--log-path=a '\"": "both kinds of quote",
            "--log-path=missing/log": "cannot write .*missing/log: No such file",
            "--log-path=.": "Is a directory",
            "--suppressions=missing": "cannot read .*missing: No such file",
        }.items():
            with self.subTest(flag):
                self.assert_fails([flag, "echo", "ran"], 2, message)
        self.assert_fails(["--mode"], 2, "a value is missing")
        self.assert_fails([], 2, "no program")

    def test_version(self):
        self.assertRegex(self.launch("--version").stdout, r"^heapward \d+\.\d+\.\d+")


class Running(LauncherTest):
    def test_status_and_signals_are_the_programs(self):
        self.assertEqual(self.launch(program()).returncode, 7)
        with support.start([support.HEAPWARD, "sh", "-c", "echo $$; read line"]) as process:
            self.assertEqual(int(process.stdout.readline()), process.pid)
            process.terminate()
            self.assertEqual(process.wait(support.TIMEOUT), -signal.SIGTERM)

    def test_the_library_goes_first_and_once(self):
        words = [support.HEAPWARD, "printenv", "LD_PRELOAD"]
        result = self.launch(*words, env={"LD_PRELOAD": "libm.so.6"})
        self.assertEqual(result.stdout, f"{LIBRARY}:libm.so.6\n")

    def test_a_path_with_a_space_works(self):
        result = self.launch("cat", "/proc/self/maps", launcher=self.moved_to("my tools"))
        self.assertIn("my tools/.libs/libheapward.so.1", result.stdout)
        self.assertEqual(result.stderr, "")

    def test_a_path_with_a_colon_is_explained(self):
        self.assert_fails(["true"], 126, "because of the ':'", launcher=self.moved_to("a:b"))

    def test_a_link_to_the_launcher_works(self):
        (self.folder / "hw").symlink_to(support.HEAPWARD)
        self.assertIn("libheapward", self.launch("cat", "/proc/self/maps", launcher="./hw").stdout)

    def test_scripts_run(self):
        for first_line in ("#!/bin/sh", "#!/usr/bin/env sh", ""):
            script = self.write("script", f"{first_line}\nexit 3")
            self.assertEqual(self.launch(script).returncode, 3)

    def test_what_cannot_be_run(self):
        self.write("here", "")
        self.write("data", "", mode=0o644)
        self.write("dos", "#!/bin/sh\r\n")
        self.assert_fails(["no-such-program"], 127, "command not found")
        self.assert_fails(["here"], 127, r"write \./here")
        self.assert_fails(["mode=guard", "true"], 127, "options start with --")
        self.assert_fails(["./data"], 126, "Permission denied")
        self.assert_fails(["./dos"], 127, "DOS line ends")


class Obstacles(LauncherTest):
    def test_static_programs(self):
        for flag in ("-static", "-static-pie"):
            self.assert_fails([program(flag)], 126, "it is statically linked")

    def test_force_warns_and_runs(self):
        self.assert_fails(["--force", program("-static")], 7, "statically linked")

    def test_own_malloc(self):
        for flags in (["-s"], ["-fvisibility=hidden"]):
            self.assert_fails([program("-DOWN_MALLOC", *flags)], 126, "brings its own malloc")

    def test_other_architectures(self):
        image = program().read_bytes()
        for offset, value in (4, 1), (18, 243):
            foreign = self.write("foreign", image[:offset] + bytes([value]) + image[offset + 1 :])
            self.assert_fails([foreign], 126, "another architecture")

    def test_interpreters(self):
        shutil.copy(program("-static"), self.folder / "static")
        inner = self.write("inner", f"#!{self.folder}/static -x\n")
        for line in (f"#! {inner}", "#!/usr/bin/env -S A=b static -x"):
            script = self.write("script", line + "\n")
            message = "its interpreter .*static is statically linked"
            self.assert_fails([script], 126, message, env={"PATH": str(self.folder)})

    def test_the_loader_is_not_taken_for_a_static_program(self):
        loader = re.search(rb"/lib\w*/ld-linux[^\0]*", program().read_bytes())[0].decode()
        self.assertEqual(self.launch(loader, program()).returncode, 7)

    def test_a_damaged_program_is_inspected_safely(self):
        image = program("-DOWN_MALLOC").read_bytes()
        # From there it gives up after the inspection, and does not run the wreck.
        launcher = self.moved_to("a:b")
        for size in (3, 63, 64, 130, len(image) - 700):
            cut = self.write("cut", image[:size] + b"\xff" * 700)
            result = self.launch("--force", cut, launcher=launcher)
            self.assertIn("cannot preload", result.stderr)

    def skip_unless_privileges_apply(self):
        unchanging = "NoNewPrivs:\t1" in Path("/proc/self/status").read_text()
        if unchanging or os.statvfs(self.folder).f_flag & os.ST_NOSUID:
            self.skipTest("files cannot raise privileges here")

    @needs_root
    def test_set_uid_matters_only_for_others(self):
        self.skip_unless_privileges_apply()
        copy = self.write("copy", program().read_bytes(), mode=0o6755)
        self.assertEqual(self.launch(copy).returncode, 7)
        os.chown(copy, NOBODY, NOBODY)
        for mode, message in (0o4755, "is set-uid"), (0o2755, "is set-gid"):
            copy.chmod(mode)
            self.assert_fails([copy], 126, message)

    @needs_root
    @support.needs_program("setcap")
    def test_capabilities(self):
        self.skip_unless_privileges_apply()
        copy = self.write("copy", program().read_bytes())
        if support.run(["setcap", "cap_net_bind_service=p", copy]).returncode != 0:
            self.skipTest("no file capabilities here")
        self.folder.chmod(0o755)
        launcher = shutil.copy(support.HEAPWARD, self.folder)
        self.assert_fails([copy], 126, "file capabilities", launcher=launcher, user=NOBODY)


class Record(LauncherTest):
    def test_the_program_keeps_its_options_arguments_and_status(self):
        script = 'echo "$HEAPWARD_OPTIONS" "$0"; exit 7'
        result = self.launch("--record", "-run", "--quarantine=1M", "sh", "-c", script, "--")
        self.assertRegex(result.stdout, r"^quarantine=1M:watcher=\w+ --\n$")
        self.assertEqual((result.stderr, result.returncode), ("", 7))
        listed = self.launch("list", "./-run", launcher=support.HEAPDUMP).stdout
        self.assertIn("sh -c", listed)

    def test_a_program_that_cannot_run_costs_no_old_recording(self):
        old = self.write("old", "kept", 0o644)
        self.assert_fails(["--record=old", "./absent"], 127, "absent")
        self.assert_fails(["--record=old", "./old"], 126, "Permission denied")
        self.assertEqual(old.read_text(), "kept")

    def test_mistakes_are_explained(self):
        self.assert_fails(["--record=", "true"], 2, "a value is missing")
        self.assert_fails(["--record", "true"], 2, "the file to write")
        if support.SECURE:
            self.assert_fails(["--record=run", "--thorough", "true"], 2, "cannot be combined")
        self.assert_fails(["--record=run", "--no-stats", "true"], 2, "needs the statistics")
        alone = {"launcher": self.moved_to("alone"), "env": {"PATH": "/nowhere"}}
        self.assert_fails(["--record=run", "/bin/true"], 127, "cannot run heapdump", **alone)


class Manual(LauncherTest):
    manual = (support.SOURCE_DIR / "man/heapward.1").read_text()

    def entries(self):
        """Maps each flag of the manual to its values and its default."""
        section = self.manual.split(".Sh OPTIONS")[1].split("\n.Sh ")[0]
        found = {}
        for entry in section.split("\n.It Fl ")[1:]:
            name, values = re.match(r"(?:. , Fl )?-(\S+)(?: Ns = Ns \w+ (\S+))?", entry).groups()
            default = re.search(r"^Default: (\S+)\.$", entry, re.M)
            found[name] = (values, default and default[1])
        return found

    def test_options_values_and_defaults_are_the_codes(self):
        table = (support.SOURCE_DIR / "lib/base/option_list.h").read_text()
        expected = {}
        rows = re.findall(r'OPTION\((\w+), (\w+), "(.*?)",\s+"(.*?)"', table)
        for name, kind, default, values in rows:
            switch = (None, "on" if default == "1" else "off")
            valued = (values, default or None)
            expected[name.replace("_", "-")] = switch if kind == "FLAG" else valued
        expected.update(dict.fromkeys(("help", *LAUNCHERS_OWN), (None, None)))
        expected["record"] = ("FILE", None)
        self.assertEqual(self.entries(), expected)

    def test_help_lists_the_same_flags(self):
        text = self.launch("--help").stdout
        flags = re.findall(r"^  (?:-., )?--(?:\[no-\])?([\w-]+)", text, re.M)
        self.assertCountEqual(flags, self.entries())
        self.assertLessEqual(max(map(len, text.splitlines())), 80)

    def test_the_variable_lists_them_too(self):
        text = support.run(["true"], "secure", "help").stderr
        names = {name.replace("_", "-") for name in re.findall(r"^  (\w+)=", text, re.M)}
        self.assertEqual(names | LAUNCHERS_OWN, set(self.entries()))

    def test_every_kind_is_explained(self):
        kinds = re.findall(r'= "(.*)"', (support.SOURCE_DIR / "lib/report/error.c").read_text())
        section = self.manual.split("The kinds are:")[1].split(".El")[0]
        self.assertEqual(re.findall(r"\.It Cm (\S+)", section), kinds)

    @unittest.skipUnless(COMPLETION.exists(), "bash-completion is not installed")
    def test_completion(self):
        self.write("known.supp", "")
        script = f"""
            . {COMPLETION}; . {support.SOURCE_DIR}/completions/heapward
            compopt() {{ :; }}
            COMP_LINE=$1 COMP_POINT=${{#1}}
            read -ra COMP_WORDS <<<"${{1//=/ = }}"
            COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _heapward {support.HEAPWARD}
            echo "${{COMPREPLY[*]}}"
        """
        for typed, expected in {
            "--on-e": "--on-error=",
            "--no-sy": "--no-symbolize",
            "--mode=g": "guard",
            "--leaks --log-format j": "json",
            "--suppressions=kn": "known.supp",
            "--record=kn": "known.supp",
            "--record run printen": "printenv",
            "--mode=guard --exitcode 3 printen": "printenv",
        }.items():
            with self.subTest(typed):
                result = self.launch("-c", script, "bash", f"heapward {typed}", launcher="bash")
                self.assertEqual(set(result.stdout.split()), {expected})
