"""A short, seeded run of the fuzzers for options and suppressions."""

import re
import tempfile
import unittest
from pathlib import Path

import support

RUNS = 20000
BASE = ["lib/base/text.c", *(f"lib/base/os/{name}.c" for name in ("os", "reservations", "sandbox", "syscall"))]


@unittest.skipUnless(support.FUZZ_CC, "no libFuzzer")
class Parsers(unittest.TestCase):
    def fuzz(self, target, sources, seeds):
        flags = ["-O1", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
        flags += [support.SOURCE_DIR / source for source in [*sources, *BASE]]
        fuzzer = support.compile_program(target, *flags, compiler=support.FUZZ_CC)
        with tempfile.TemporaryDirectory() as corpus:
            for number, seed in enumerate(seeds):
                Path(corpus, str(number)).write_bytes(seed)
            command = [fuzzer, "-seed=1", f"-runs={RUNS}", "-max_len=200", corpus]
            result = support.run(command, cwd=corpus, env={"ASAN_OPTIONS": "detect_leaks=0"})
        self.assertEqual(result.returncode, 0, result.stderr[-4000:])
        self.assertIn(f"Done {RUNS} runs", result.stderr)

    def test_options(self):
        table = (support.SOURCE_DIR / "lib/base/option_list.h").read_text()
        rows = re.findall(r'OPTION\((\w+), \w+, "(.*?)"', table)
        seeds = [f"{name}={value}".encode() for name, value in rows]
        seeds += [b"guard_size=1-4K,guard_site=0xab log_path='a b%p':help"]
        self.fuzz("tests/fuzz/options.c", ["lib/base/options.c"], seeds)

    def test_suppressions(self):
        text = "\ufeff# é\r\nleak:module:lib*.so\n* 'a::b<?>(𝒳)' # c\rDouble_Free：f\n"
        encodings = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le")
        names = ("suppress/file", "suppress/pattern", "suppress/plain_text", "error")
        sources = [f"lib/report/{name}.c" for name in names]
        self.fuzz("tests/fuzz/suppressions.c", sources, [text.encode(name) for name in encodings])
