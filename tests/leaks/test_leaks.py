"""The leak check finds exactly what each scenario of scenarios.c leaks, in every mode."""

import json
import tempfile
import unittest

import support

# (blocks, bytes) leaked directly, and indirectly.
NONE = ((0, 0), (0, 0))
ALONE = {
    "plain": ((6, 50200300), (0, 0)),
    "list": ((1, 16), (2, 64)),
    "cycles": ((22, 48 + 64 + 20 * 16), (41, 48 + 40 * 32)),
    "freed_holder": ((1, 24), (0, 0)),
    "past_the_end": ((1, 40), (0, 0)),
    "globals": NONE,
    "exit_from_frame": NONE,
    "mappings": ((1, 77), (0, 0)),
    "protected_blocks": NONE,
    "first_class_heap": ((2, 3000011), (0, 0)),
    "fiber_in_block": NONE,
    "fiber_in_frame": NONE,
    "handler_in_frame": NONE,
}
THREADED = {
    "tls": ((1, 33), (0, 0)),
    "blocked": ((1, 44), (0, 0)),
    "registers": NONE,
    "exited": ((4, 88 + 66 + 11 + 22), (0, 0)),
    "detached": ((1, 88), (0, 0)),
    "first_thread_exits": ((1, 99), (0, 0)),
    "given_stack": NONE,
    "forked": NONE,
}


def play(scenario, mode, *denied, options="log_format=json:symbolize=0", **env):
    plugin = support.compile_program("tests/leaks/plugin.c", "-shared", "-fPIC")
    program = support.compile_program("tests/leaks/scenarios.c", "-Wl,-z,now")
    env["PLUGIN"] = str(plugin)
    return support.run([program, scenario, *denied], mode, f"leaks=1:{options}", env=env)


class Leaks(unittest.TestCase):
    def assert_leaks(self, result, expected):
        if expected == NONE:
            self.assertEqual((result.returncode, result.stderr), (0, ""))
            return None
        self.assertEqual(result.returncode, 1, result.stderr)
        total = json.loads(result.stderr.splitlines()[-1])
        found = tuple((total[f"{x}_blocks"], total[f"{x}_bytes"]) for x in ("direct", "indirect"))
        self.assertEqual(found, expected, result.stderr)
        return total

    def assert_scenarios(self, scenarios, *denied):
        for scenario, expected in scenarios.items():
            for mode in support.MODES:
                with self.subTest(scenario=scenario, mode=mode):
                    self.assert_leaks(play(scenario, mode, *denied), expected)

    def test_one_thread(self):
        self.assert_scenarios(ALONE)

    def test_threads(self):
        self.assert_scenarios({**THREADED, "bare_mask": ((1, 55), (0, 0))})

    def test_threads_without_ptrace(self):
        self.assert_scenarios(THREADED, "ptrace")

    def test_process_that_cannot_be_dumped(self):
        scenarios = {"list": ALONE["list"], "globals": NONE, "registers": NONE}
        self.assert_scenarios({**scenarios, "exited": THREADED["exited"]}, "dumping")

    def test_threads_that_run_on(self):
        for _ in range(3):
            self.assert_scenarios({"busy": NONE})
            self.assert_scenarios({"busy": NONE}, "ptrace")

    def test_on_demand_while_threads_run(self):
        for mode, *denied in [(support.MODES[-1],), ("secure",), ("secure", "ptrace")]:
            result = play("on_demand", mode, *denied, options="leaks=0:symbolize=0")
            self.assertEqual(result.returncode, 0, result.stderr[-1000:])
            self.assertEqual(result.stderr.count("123 bytes in 1 block leaked"), 30)

    def test_cxx(self):
        program = support.compile_program("tests/leaks/arrays.cc")
        for mode in support.MODES:
            result = support.run([program], mode, "leaks=1:log_format=json")
            self.assert_leaks(result, ((1, 20), (0, 0)))

    def test_long_list_needs_no_stack(self):
        result = play("long_list", "secure", COUNT="500000")
        self.assert_leaks(result, ((1, 32), (499999, 499999 * 32)))

    def test_untouched_memory_stays_so(self):
        for mode in support.MODES:
            result = play("untouched", mode)
            self.assert_leaks(result, NONE)
            self.assertLess(int(result.stdout), 4096)  # of 262144 pages

    def test_off_by_default(self):
        self.assert_leaks(play("plain", "secure", options="leaks=0"), NONE)
        program = support.compile_program("tests/leaks/scenarios.c", "-Wl,-z,now")
        self.assert_leaks(support.run([program, "plain"], "secure"), NONE)

    def test_output_is_saved_and_status_chosen(self):
        result = play("plain", "secure", options="exitcode=23")
        self.assertEqual((result.returncode, result.stdout), (23, "buffered"))

    def test_says_why_it_cannot_check(self):
        result = play("no_descriptors", "secure")
        self.assertEqual(result.returncode, 0)
        self.assertIn("cannot check for leaks: no file descriptor is free", result.stderr)

    @support.needs_checks
    def test_unaligned_guarded_blocks(self):
        for options in ("guard_align=1", "guard_side=below", "guard_markers=0"):
            self.assert_leaks(play("globals", "guard", options=options), NONE)

    @support.needs_checks
    def test_secure_mode_says_that_it_has_no_stacks(self):
        self.assertIn("mode=debug", play("list", "secure", options="").stderr)

    @support.needs_checks
    @support.needs_libdw
    def test_groups_by_stack(self):
        text = play("plain", "debug", options="").stderr
        self.assertEqual(text.count("ERROR: memory-leak"), 4)
        self.assertRegex(text, r"(?s)direct leak of 300 bytes in 3 blocks.* lose .*scenarios.c:\d+")

    @support.needs_checks
    @support.needs_libdw
    def test_suppression_covers_what_the_leak_points_to(self):
        with tempfile.NamedTemporaryFile("w") as file:
            print("leak:from_vendor", file=file, flush=True)
            options = f"log_format=json:suppressions={file.name}"
            self.assert_leaks(play("suppressed", "debug", options=options), NONE)
            result = play("suppressed", "debug", options=options, ALSO="1")
        total = self.assert_leaks(result, ((1, 100), (0, 0)))
        self.assertEqual(total["suppressed_bytes"], 16)
