"""The core and the host programs on aarch64, under qemu-user. scripts/check-aarch64 runs this."""

import unittest

import support
from hosts import test_hosts

ROOT = support.BUILD_DIR / "root"
PAGE_SIZES = (4096, 16384, 65536)
# Stack capture and write barriers fail with the emulator's larger pages; see docs/hosts.md.
USUAL_PAGES = PAGE_SIZES[:1]

# The others measure the process, which is the emulator's, or execute a program.
SCENES = {
    "stacks.c": ["fibers_on_heap_stacks", "alternate_signal_stack", "generated_code_in_a_block"],
    "signals.c": ["every_way_to_set_a_handler", "faults_on_own_blocks", "protected_blocks_at_exit"],
    "processes.c": ["child_has_its_own_figures", "daemonise", "main_thread_ends_first"],
}


class Emulated(unittest.TestCase):
    def each_run(self, command, modes=support.MODES, sizes=USUAL_PAGES, preload=True):
        for size in sizes:
            for mode in modes if size in USUAL_PAGES else ["secure"]:
                emulator = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-p", size]
                libraries = f"{ROOT}/usr/lib/aarch64-linux-gnu:{ROOT}/lib/aarch64-linux-gnu"
                emulator += ["-E", f"LD_LIBRARY_PATH={libraries}"]
                emulator += ["-E", f"LD_PRELOAD={support.LIBRARY}"] if preload else []
                env = {"HEAPWARD_OPTIONS": f"mode={mode}:symbolize=0"}
                yield f"{command[1]}, {mode}, {size}", support.run([*emulator, *command], env=env)

    def check_passes(self, command, **more):
        for name, result in self.each_run(command, **more):
            with self.subTest(name):
                self.assertEqual((result.returncode, test_hosts.complaints(result)), (0, []))

    def test_core(self):
        exercise = support.BUILD_DIR / "tests/core/exercise"
        self.check_passes([exercise, "random", 1, 2000], sizes=PAGE_SIZES, preload=False)
        self.check_passes([exercise, "threads", 2, 4000], sizes=PAGE_SIZES, preload=False)

    def test_hosts(self):
        for source, scenes in SCENES.items():
            program = test_hosts.build(source)
            for scene in scenes:
                self.check_passes([program, scene])

    def test_plugins(self):
        for scene in ("plain", "deep_binding_beside_a_runtime"):
            self.check_passes([test_hosts.build_plugin_host(), scene])

    def test_guards_stop_a_read(self):
        command = [test_hosts.build("faults.c"), "in_a_thread_that_blocks_everything"]
        for name, result in self.each_run(command, ["guard"]):
            with self.subTest(name):
                self.assertRegex(result.stderr, r"heap-use-after-free(.|\n)*#2 ")
