"""A short, seeded run of the fuzzer for snapshots, recordings and cores.

FUZZ_RUNS makes it longer.
"""

import os
import platform
import struct
import unittest

import recordings
import snapshots
import support
from watching import Case, json_of

RUNS = int(os.environ.get("FUZZ_RUNS", 3000))
FOLDERS = ("snapshot", "symbols", "inspect", "render", "heapdump")
# Names are not looked up, so that no input makes it open a file.
LEFT_OUT = {"symbols", "dwarf_index", "elf_index", "demangle", "main", "request"}
LEFT_OUT |= {"core_none" if support.HAVE_LIBDW else "core"}


def small_core(snapshot):
    """A core with one thread, and one mapping that holds the snapshot as a region."""

    def note(kind, body):
        return struct.pack("<III8s", 5, len(body), kind, b"CORE") + body

    region = bytearray(snapshot.to_bytes())
    region[12] = 0
    region += bytes(-len(region) % 4096)
    start = 0x7F0000000000
    files = struct.pack("<5Q16s", 1, 4096, start, start + len(region), 0, b"/libheapward.so")
    notes = note(1, bytes(392)) + note(2, bytes(512)) + note(3, bytes(136)) + note(0x46494C45, files)
    machine = 183 if platform.machine() == "aarch64" else 62
    core = struct.pack("<16sHHIQQQIHHH6x", b"\x7fELF\2\1\1", 4, machine, 1, 0, 64, 0, 0, 64, 56, 2)
    core += struct.pack("<IIQQQQQQ", 4, 0, 176, 0, 0, len(notes), 0, 4)
    core += struct.pack("<IIQQQQQQ", 1, 6, 176 + len(notes), start, 0, len(region), len(region), 1)
    return core + notes + region


@unittest.skipUnless(support.FUZZ_CC, "no libFuzzer")
class Reader(Case):
    def test_any_input_is_refused_or_written_as_clean_text(self):
        tools = support.SOURCE_DIR / "tools"
        sources = [source for folder in FOLDERS for source in tools.glob(f"{folder}/**/*.c")]
        fuzzer = self.folder / "fuzzer"
        command = [*support.FUZZ_CC, "-gline-tables-only", "-fno-builtin", "-D_GNU_SOURCE"]
        command += ["-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
        command += [f"-I{path}" for path in (tools, support.SOURCE_DIR / "lib", support.BUILD_DIR)]
        command += [support.SOURCE_DIR / "tests/fuzz/snapshot.c", "-o", fuzzer]
        command += sorted(source for source in sources if source.stem not in LEFT_OUT)
        command += ["-lz"] * ("HAVE_ZLIB 1" in (support.BUILD_DIR / "config.h").read_text())
        command += ["-lelf"] * support.HAVE_LIBDW + ['-DBINDIR="/bin"', '-DLIBDIR="/lib"']
        command += [f'-DTOOLS_FOLDER="{support.SOURCE_DIR}/tools"']
        support.check_output(command)

        (self.folder / "seeds").mkdir()
        self.file_of(snapshots.varied(), "seeds/varied")
        self.file_of(snapshots.varied(snapshots.ODD_NAME).to_bytes(padding=8), "seeds/odd")
        self.file_of(snapshots.Snapshot(), "seeds/bare")
        self.file_of(recordings.spiked(deflated=False), "seeds/recording")
        self.file_of(recordings.spiked(), "seeds/deflated")
        core = self.file_of(small_core(snapshots.varied()), "seeds/core")
        if support.HAVE_LIBDW:
            self.assertEqual(json_of("stats", core)["process"]["state"], "core")
        command = [fuzzer, "-seed=1", f"-runs={RUNS}", "-print_funcs=0", "seeds"]
        result = support.run(command, cwd=self.folder, timeout=None)
        self.assertEqual(result.returncode, 0, result.stderr[-4000:])
        self.assertIn(f"Done {RUNS} runs", result.stderr)
