"""heapward --gdb."""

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

    def test_a_script_is_explained(self):
        script = self.folder / "script"
        script.write_text("#!/bin/sh\n")
        script.chmod(0o755)
        self.assertIn("--gdb /bin/sh", support.run([support.HEAPWARD, "--gdb", script]).stderr)
