"""heapward --gdb."""

import re

import support
from thorough import hunting


@support.needs_program("gdb")
class Gdb(hunting.HuntTest):
    def test_stops_in_the_programs_frame_after_each_report(self):
        commands = "print block[0]\ncontinue\ncontinue\n"
        result = self.launch("--gdb --guard-align=1", "write-padding free-twice crash", input=commands)
        if "ptrace" in result.stderr:
            self.skipTest("gdb may not trace here")
        self.assertRegex(result.stderr, "(?s)ERROR: heap-buffer-overflow.*ERROR: double-free")
        self.assertRegex(
            result.stdout,
            r"(?s)// line: write-padding\n.*\$1 = 97 'a'.*\"free-twice\".* in load<unsigned char>",
        )

    def test_the_command_from_a_hunt_stops_at_the_instruction(self):
        for scenario in ("read-before", "write-padding"):
            report = self.launch("--thorough", scenario).stderr
            flags = re.search(r"heapward (--gdb .*) PROGRAM", report)[1]
            result = self.launch(flags, scenario, input="set width 0\nbacktrace 2\n")
            if "ptrace" in result.stderr:
                self.skipTest("gdb may not trace here")
            line = hunting.line_of(scenario)
            self.assertRegex(result.stdout, rf"#[01] .*hunted.cc:{line}\n")

    def test_a_script_is_explained(self):
        script = self.folder / "script"
        script.write_text("#!/bin/sh\n")
        script.chmod(0o755)
        self.assertIn("--gdb /bin/sh", support.run([support.HEAPWARD, "--gdb", script]).stderr)
