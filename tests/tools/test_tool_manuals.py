"""The manuals and completions of heapdump and heaptop keep up with the code."""

import re
import struct
import unittest

import snapshots
import support

TOOLS = [support.HEAPDUMP] + [support.HEAPTOP] * support.HAVE_NCURSES
RECORDS = "process class thread segment page site site_delta - module error".split()


def read(path):
    return (support.SOURCE_DIR / path).read_text()


class Manuals(unittest.TestCase):
    def test_same_flags_everywhere(self):
        for tool in TOOLS:
            code = "".join(p.read_text() for p in support.SOURCE_DIR.glob(f"tools/{tool.name}/*.c"))
            flags = set(re.findall(r'\{"([\w-]+)", \w+_argument', code))
            self.assertIn("help", flags)
            self.assertEqual(set(re.findall(r"--(\w[\w-]*)", support.check_output([tool, "-h"]))), flags)
            self.assertEqual(
                set(re.findall(r"\.It.* Fl -([\w-]+)", read(f"man/{tool.name}.1"))), flags
            )
            self.assertEqual(set(re.findall(r"--(\w[\w-]*)", read(f"completions/{tool.name}"))), flags)

    def test_every_command_and_view_is_described_and_completed(self):
        for tool, header in ("heapdump", "commands.h"), ("heaptop", "views.h"):
            names = re.findall(r"X\((\w+)\)", read(f"tools/{tool}/{header}"))
            names = [name for name in names if name != "overview"]
            self.assertIn("sites", names)
            self.assertIn(f"'{' '.join(names)}'", read(f"completions/{tool}"))
            for name in names:
                self.assertRegex(read(f"man/{tool}.1"), rf"(?im)^\.(It|Ss) .*\b{name}\b")

    def test_format_page_gives_the_fields_of_the_header_file(self):
        page, recordings = read("man/heapward-snapshot.5").split(".Ss Recordings")
        parts = re.split(r"\.Ss Type \d+: .*\((\d+) bytes.*", page)
        claims = [
            f"offsetof(struct moment_header, {field}) == {offset}"
            for offset, field in re.findall(r"\.It (\d+) Ta \S+ Ta (\w+)", recordings)
        ]
        for kind, (record, size, text) in enumerate(zip(RECORDS, parts[1::2], parts[2::2]), 1):
            self.assertEqual(int(size), struct.calcsize(snapshots.LAYOUTS[kind]))
            if record != "-":
                claims.append(f"sizeof(struct region_{record}) == {size}")
            for offset, field in re.findall(r"\.It (\d+) Ta \S+ Ta (\w+)", text):
                claims.append(f"offsetof(struct region_{record}, {field}) == {offset}")
        self.assertGreater(len(claims), 70)
        source = '#include "snapshot/recording/layout.h"\n'
        source += "".join(f'_Static_assert({claim}, "{claim}");\n' for claim in claims)
        folders = [f"-I{support.SOURCE_DIR}/{name}" for name in ("lib", "tools")]
        compiler = [*support.CC, *folders, "-fsyntax-only", "-xc", "-"]
        support.check_output(compiler, input=source)
