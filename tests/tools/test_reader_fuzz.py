"""A short, seeded run of the fuzzer for snapshots and recordings. FUZZ_RUNS makes it longer."""

import os
import unittest

import recordings
import snapshots
import support
from watching import Case

RUNS = int(os.environ.get("FUZZ_RUNS", 3000))
FOLDERS = ("snapshot", "symbols", "render", "heapdump")
# Names are not looked up, so that no input makes it open a file.
LEFT_OUT = {"symbols", "dwarf_index", "elf_index", "demangle", "main", "request"}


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
        support.check_output(command)

        (self.folder / "seeds").mkdir()
        self.file_of(snapshots.varied(), "seeds/varied")
        self.file_of(snapshots.varied(snapshots.ODD_NAME).to_bytes(padding=8), "seeds/odd")
        self.file_of(snapshots.Snapshot(), "seeds/bare")
        self.file_of(recordings.spiked(deflated=False), "seeds/recording")
        self.file_of(recordings.spiked(), "seeds/deflated")
        command = [fuzzer, "-seed=1", f"-runs={RUNS}", "-print_funcs=0", "seeds"]
        result = support.run(command, cwd=self.folder, timeout=None)
        self.assertEqual(result.returncode, 0, result.stderr[-4000:])
        self.assertIn(f"Done {RUNS} runs", result.stderr)
