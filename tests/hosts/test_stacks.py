"""Stack capture, through a shim that compares each captured stack with libunwind's."""

import functools
import os
import platform
import re
import shutil
import sys
import tempfile
import unittest
from collections import namedtuple
from pathlib import Path

import support

FOLDER = "tests/hosts/stacks"
SHARED = ("-shared", "-fPIC")
OPTIMIZED = ("-O2", "-fomit-frame-pointer")
Stack = namedtuple("Stack", "label site frames")


@functools.cache
def shim():
    layers = [sorted(support.SOURCE_DIR.glob(f"lib/{name}/*.c")) for name in ("base", "trace")]
    flags = ("-O1", "-fvisibility=hidden", "-fno-strict-aliasing", "-static-libgcc", "-Wl,-z,now")
    return support.compile_program(f"{FOLDER}/shim.c", *SHARED, *flags, *layers[0], *layers[1])


@functools.cache
def scenes(*flags):
    return support.compile_program(f"{FOLDER}/scenes.c", "-fPIE", "-pie", *(flags or OPTIMIZED))


def plugin(frame_bytes):
    size = f"-DFRAME_BYTES={frame_bytes}"
    return support.compile_program(f"{FOLDER}/plugin.c", *SHARED, *OPTIMIZED, size)


@functools.cache
def function_at(frame):
    path, address = frame
    if not path:
        return "generated"
    names = support.check_output(["addr2line", "-f", "-e", path, hex(address - 1)])
    return names.split()[0].split(".")[0]


def functions(stack):
    return [function_at(frame) for frame in stack.frames]


def parse(line):
    label, site, *frames = line.split(" ")
    pairs = (frame.rsplit(",", 1) for frame in frames)
    return Stack(label, site, tuple((path, int(address, 16)) for path, address in pairs))


@support.needs_checks
class ShimTest(unittest.TestCase):
    def run_shim(self, command, compare="step", env=None, **keywords):
        env = {"LD_PRELOAD": str(shim()), "SHIM_COMPARE": compare, **(env or {})}
        result = support.run(command, env=env, **keywords)
        self.assertEqual(result.returncode, 0, result.stderr)
        if compare:
            self.assertRegex(result.stderr, r"compared \d+ stacks")
        return result

    def stacks(self, command, **keywords):
        return [parse(line) for line in self.run_shim(command, **keywords).stdout.splitlines()]

    def check_scene(self, scene, expected, distinct=1):
        """The scene's own functions in each stack are `expected`, however it is compiled."""
        for flags in (OPTIMIZED, ("-O0",)):
            with self.subTest(flags=flags):
                program = scenes(*flags)
                stacks = self.stacks([program, scene])
                self.assertGreater(len(stacks), 1)
                self.assertEqual(len(set(stacks)), distinct)
                for stack in set(stacks):
                    own = [frame for frame in stack.frames if frame[0] in (str(program), "")]
                    self.assertEqual([function_at(frame) for frame in own], expected)


class Frames(ShimTest):
    def test_alloca_and_variable_arrays(self):
        inner = ["allocate", "inner_alloca", "outer_array", "variable_frames"]
        self.check_scene("variable_frames", [*inner, "main", "_start"], distinct=2)

    def test_realigned_stack(self):
        self.check_scene("realigned", ["allocate", "realigned_frame", "realigned", "main", "_start"])

    def test_huge_frame(self):
        self.check_scene("huge_frame", ["allocate", "huge_frame", "main", "_start"])

    def test_signal_handlers_on_both_stacks(self):
        self.check_scene("signals", ["allocate", "handler", "signals", "main", "_start"])

    def test_fibers(self):
        self.check_scene("fibers", ["allocate", "plain"])

    def test_generated_code_ends_the_stack(self):
        self.check_scene("generated_code", ["allocate", "generated"])

    def test_wrong_unwind_data_reads_nothing_unmapped(self):
        self.check_scene("wrong_unwind_data", ["allocate", "liar"])

    def test_more_stacks_than_the_cache_first_holds(self):
        for depth in (1, 16, 64):
            options = {"HEAPWARD_OPTIONS": f"stack_depth={depth}"}
            self.run_shim([scenes(), "branching"], compare="backtrace", env=options)

    def test_another_library_at_the_same_address(self):
        paths = [plugin(256), plugin(384)] * 2
        stacks = self.stacks([scenes(), "plugins", *paths])
        self.assertEqual(len({stack.label for stack in stacks}), 1, "not at the same address")
        self.assertEqual([stack.frames[1][0] for stack in stacks[::3]], list(map(str, paths)))
        for stack in stacks:
            self.assertEqual(functions(stack)[:4], ["allocate", "plugin_call", "plugins", "main"])
        self.assertEqual(len({stack.site for stack in stacks}), 2)

    def test_a_dlclose_is_noticed_by_captures_alone(self):
        command = [scenes(), "plugins", plugin(256), plugin(384)]
        alone = [stack.frames for stack in self.stacks(command, compare="")]
        self.assertEqual(alone, [stack.frames for stack in self.stacks(command)])

    def test_relative_path_after_chdir(self):
        path = plugin(256)
        stacks = self.stacks([scenes(), "plugins", f"./{path.name}"], cwd=path.parent)
        self.assertEqual(stacks[0].frames[1][0], str(path))

    def test_before_our_constructor(self):
        early = support.compile_program(f"{FOLDER}/early.c", *SHARED)
        stacks = self.stacks([scenes("-Wl,--no-as-needed", early), "plain"])
        # One stack, although libunwind takes over from the spare unwinder on the way.
        (stack,) = {stack for stack in stacks if stack.label == "early"}
        self.assertIn("libc.so", stack.frames[0][0])
        self.assertEqual(function_at(stack.frames[1]), "early_constructor")


class SiteIds(ShimTest):
    def site(self, program, scene="plain", options=""):
        env = {"HEAPWARD_OPTIONS": options}
        return self.stacks([program, scene], compare="", env=env)[0].site

    def test_the_same_in_every_run(self):
        with tempfile.TemporaryDirectory() as folder:
            moved = shutil.copy(scenes(), Path(folder, "renamed"))
            sites = {self.site(scenes()), self.site(scenes()), self.site(moved)}
        sites.add(self.site(scenes(), options="mode=guard:stack_depth=64"))
        self.assertEqual(len(sites), 1)
        self.assertNotIn(self.site(scenes(), "fibers"), sites)

    def test_generated_code_does_not_change_it(self):
        self.assertEqual(*(self.site(scenes(), "generated_code") for _ in range(2)))


class Hosts(ShimTest):
    def test_no_descriptor_symbol_or_error_shows(self):
        self.run_shim([scenes(), "unnoticed"])

    def test_little_stack(self):
        used = int(self.run_shim([scenes(), "stack_use"], compare="").stdout)
        self.assertLess(used, 6144 if platform.machine() == "x86_64" else 10240)

    def test_fork_beside_threads_in_the_loader(self):
        for compare in ("", "step"):
            self.run_shim([scenes(), "forks", plugin(256), plugin(384)], compare=compare)

    def test_host_with_its_own_libunwind(self):
        libraries = (f"-lunwind-{platform.machine()}", "-lunwind")
        self.run_shim([support.compile_program(f"{FOLDER}/own_libunwind.c", *libraries)])

    def test_without_libunwind(self):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, f"libunwind-{platform.machine()}.so.8").touch()
            env = {"LD_LIBRARY_PATH": folder}
            self.run_shim([scenes(), "unnoticed"], compare="", env=env)
            result = self.run_shim([scenes(), "generated_code"], compare="", env=env)
        self.assertEqual(result.stderr.count("until libunwind is installed"), 1)
        self.assertEqual(functions(parse(result.stdout.splitlines()[0])), ["allocate"])


class RealPrograms(ShimTest):
    def check(self, *command, **keywords):
        result = self.run_shim(command, compare="backtrace", **keywords)
        self.assertGreater(max(map(int, re.findall(r"compared (\d+)", result.stderr))), 50_000)

    def test_python(self):
        script = "import argparse, ast, inspect; ast.parse(inspect.getsource(argparse))"
        self.check(sys.executable, "-c", script, env={"PYTHONMALLOC": "malloc"})

    @support.needs_program("perl")
    def test_perl(self):
        self.check("perl", "-e", 'my %h = map { ("k$_", [$_, {a => $_}]) } 1 .. 20000')

    @support.needs_program("sqlite3")
    def test_sqlite(self):
        rows = "with recursive s(i) as (select 1 union all select i + 1 from s where i < 20000)"
        self.check("sqlite3", ":memory:", f"{rows} select count(distinct hex(i || 'x')) from s")

    @support.needs_program("g++")
    def test_compiler(self):
        source = "#include <map>\nint main() { return std::map<int, int>()[0]; }"
        self.check("g++", "-O1", "-S", "-xc++", "-", "-o", os.devnull, input=source)
