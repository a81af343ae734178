"""Correct programs that do what allocators find hard. They pass on glibc and in every mode."""

import resource
import signal
import unittest

import support

SKIPPED = 77
ADDRESS_LIMIT = 512 << 20


def build(name, *flags):
    return support.compile_program(f"tests/hosts/scenarios/{name}", *flags)


def shared(name, *flags):
    return build(name, "-shared", "-fPIC", *flags)


def build_plugin_host():
    return build("plugins.c", f'-DPLUGIN="{shared("plugin.cc", "-O2", "-std=c++17")}"')


def complaints(result):
    """Guard mode may say that it has run out of guards."""
    return [line for line in result.stderr.splitlines() if "the checks of mode=debug" not in line]


def scenarios_of(program):
    names = support.check_output([program]).split()
    assert names
    return names


def limit_address_space():
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_LIMIT, ADDRESS_LIMIT))


class Hosts(unittest.TestCase):
    def play(self, program, scenarios=None, modes=(None, *support.MODES), options="", **popen):
        for scenario in scenarios or scenarios_of(program):
            for mode in modes:
                with self.subTest(scenario=scenario, mode=mode or "glibc"):
                    result = support.run([program, scenario], mode, options, **popen)
                    if result.returncode == SKIPPED:
                        self.skipTest(f"this system does not allow {scenario}")
                    outcome = (result.returncode, complaints(result))
                    self.assertEqual(outcome, (0, []), result.stderr)

    def test_constructors_destructors_and_the_loader(self):
        plugin = shared("library.c", "-Wl,-soname,plugin")
        self.play(build("loader.c", f'-DPLUGIN="{plugin}"', shared("library.c")))

    def test_processes(self):
        self.play(build("processes.c"))

    def test_signals_and_protection(self):
        self.play(build("signals.c"))

    def test_unusual_stacks(self):
        self.play(build("stacks.c"))

    def test_cxx_plugin_in_a_c_host(self):
        self.play(build_plugin_host())

    def test_host_that_defines_libc_functions(self):
        self.play(build("interposer.c", "-rdynamic"), ["only_the_host_calls_them"])

    def test_functions_that_depend_on_the_version_of_glibc(self):
        self.play(build("newer_calls.c"))

    def test_limits(self):
        self.play(build("limits.c"))

    def test_address_limit_from_the_start(self):
        scenarios = ["out_of_memory", "freed_address_space_is_the_hosts", "many_threads"]
        self.play(build("limits.c"), scenarios, support.MODES, preexec_fn=limit_address_space)

    def test_sealed_mappings(self):
        self.play(build("sealed.c"))
        self.play(build("sealed.c"), modes=support.MODES, options="guard_markers=0:quarantine=1M")

    def test_footprint(self):
        self.play(build("footprint.c"), modes=support.MODES)

    def test_habits(self):
        self.play(build("habits.c"), modes=support.MODES[:2])

    def test_resizing(self):
        program = build("resizing.c")
        scenarios = [name for name in scenarios_of(program) if name != "back_and_forth"]
        self.play(program, scenarios, support.MODES[:2])
        # A block that is picked for a guard moves.
        self.play(program, ["back_and_forth"], support.MODES[:2], "auto_guard=0")

    def test_sandbox(self):
        self.play(build("sandbox.c", "-w"), ["forks", "threads"])

    @support.needs_checks
    def test_a_sandbox_still_has_reports_and_fresh_keys(self):
        program = build("sandbox.c", "-w")
        for mode in support.MODES:
            with self.subTest(mode=mode):
                result = support.run([program, "double_free"], mode)
                if result.returncode == SKIPPED:
                    self.skipTest("this system does not allow filters")
                self.assertIn("ERROR: double-free", result.stderr)
        # They are the same by chance once in 2^48 runs.
        keys = support.check_output([program, "keys_of_children"], "secure", support.NO_SAMPLING)
        self.assertEqual(len(set(keys.split())), 2)

    @support.needs_checks
    def test_without_guard_markers(self):
        for name, scenarios in {
            "limits.c": ["lock_all", "out_of_memory"],
            "processes.c": ["fork_among_threads"],
            "signals.c": ["faults_on_own_blocks", "protected_blocks_at_exit"],
        }.items():
            self.play(build(name), scenarios, ["guard"], "guard_markers=0")

    @support.needs_checks
    def test_faults_are_still_reported(self):
        program = build("faults.c")
        for scenario in scenarios_of(program):
            with self.subTest(scenario=scenario):
                result = support.run([program, scenario], "guard", "symbolize=0")
                if result.returncode == SKIPPED:
                    self.skipTest(f"this system does not allow {scenario}")
                self.assertIn("ERROR: heap-use-after-free", result.stderr)
                self.assertEqual(result.returncode, -signal.SIGABRT)
