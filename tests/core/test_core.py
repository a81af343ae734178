"""The core against a shadow model: at random, from many threads, and with a failing kernel."""

import platform
import tempfile
import unittest

import support

EXERCISE = support.BUILD_DIR / "tests/core/exercise"
SETTINGS = [f"mode={mode}" for mode in support.MODES] + [
    "mode=secure:guard_pages=1:purge_delay=0:stats_size=0",
    "mode=debug:quarantine=0:guard_sample=3:guard_side=below",
    "mode=debug:quarantine=256K:guard_pages=1:guard_markers=0",
    "mode=guard:guard_align=1:guard_markers=0",
]


def sanitized(main, sanitizers):
    """Every layer but the exports, with the harness in place of the system calls."""
    lib = support.SOURCE_DIR / "lib"
    layers = ("base", "elf", "trace", "stats", "report", "core", "debug", "engine")
    sources = [path for layer in layers for path in sorted((lib / layer).rglob("*.c"))]
    left_out = ("syscall.c", "exit.c", "mismatch.c", "alignment.c")
    left_out += ("hidden_operators.c", "replaced_operators.c")
    sources = [path for path in sources if path.name not in left_out]
    sources += [lib / f"../tests/core/{name}.c" for name in ("harness", "invariants", "model")]
    flags = ["-O1", f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-fno-strict-aliasing"]
    return support.compile_program(main, *flags, *sources, compiler=support.FUZZ_CC)


class Core(unittest.TestCase):
    def exercise(self, command, settings):
        """Returns the output of each run."""
        outputs = []
        for setting in settings:
            with self.subTest(setting):
                result = support.run(command, env={"HEAPWARD_OPTIONS": setting})
                self.assertEqual(result.returncode, 0, result.stderr[-6000:])
                outputs.append(result.stdout)
        return outputs

    def test_random_calls(self):
        self.exercise([EXERCISE, "random", 1, 20000], SETTINGS)

    def test_threads_that_free_each_others_blocks_and_exit(self):
        self.exercise([EXERCISE, "threads", 2, 60000], SETTINGS)

    def test_each_system_call_fails_in_turn(self):
        settings = [*SETTINGS[: len(support.MODES)], "mode=guard:guard_markers=0"]
        for output in self.exercise([EXERCISE, "failures", 4, 60], settings):
            self.assertGreater(int(output), 10)

    @unittest.skipUnless(support.FUZZ_CC, "no clang with sanitizers")
    def test_under_thread_and_undefined_behaviour_sanitizers(self):
        program = sanitized("tests/core/exercise.c", "thread,undefined")
        # ThreadSanitizer 14 cannot cope with the address randomisation of recent kernels.
        fixed = ["setarch", platform.machine(), "-R"]
        prefix = fixed if support.run([*fixed, "true"]).returncode == 0 else []
        self.exercise([*prefix, program, "threads", 3, 20000], SETTINGS[: len(support.MODES)])

    @unittest.skipUnless(support.FUZZ_CC, "no libFuzzer")
    def test_fuzzed_calls(self):
        program = sanitized("tests/fuzz/calls.c", "fuzzer,undefined")
        with tempfile.TemporaryDirectory() as corpus:
            limits = ["-seed=1", "-runs=400", "-max_len=512", "-len_control=0"]
            command = [program, *limits, f"-artifact_prefix={corpus}/", corpus]
            self.exercise(command, SETTINGS[: len(support.MODES)])
