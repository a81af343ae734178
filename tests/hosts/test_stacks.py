"""The stacks that debug mode records, as heapdump shows them, and what they cost the host."""

import bisect
import functools
import json
import platform
import re
import shutil
import tempfile
import unittest
from collections import Counter, namedtuple
from pathlib import Path

import support
from bench.workloads import real_program

FOLDER = "tests/hosts/stacks"
SHARED = ("-shared", "-fPIC")
OPTIMIZED = ("-O2", "-fomit-frame-pointer")
LIBUNWIND = f"libunwind-{platform.machine()}.so.8"
ROUNDS = 3

Frame = namedtuple("Frame", "module offset function")
Site = namedtuple("Site", "id allocations frames")


@functools.cache
def scenarios(*flags):
    return support.compile_program(f"{FOLDER}/scenarios.c", "-fPIE", "-pie", *(flags or OPTIMIZED))


def plugin(frame_bytes):
    size = f"-DFRAME_BYTES={frame_bytes}"
    return support.compile_program(f"{FOLDER}/plugin.c", *SHARED, *OPTIMIZED, size)


def functions(frames):
    return [frame.function if frame.module else "generated" for frame in frames]


def read_sites(snapshot):
    listing = support.check_output([support.HEAPDUMP, "sites", "--format=json", snapshot])
    return [
        Site(site["id"], site["allocations"], tuple(read_frames(site)))
        for site in json.loads(listing)["sites"]
    ]


def read_frames(site):
    for frame in site["frames"]:
        if not frame["inlined"]:
            yield Frame(frame["module"], int(frame["offset"], 16), frame["function"])


@support.needs_checks
@support.needs_libdw
class StackTest(unittest.TestCase):
    def setUp(self):
        self.scratch = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.scratch)

    def run_quietly(self, command, options="", mode="debug", **keywords):
        result = support.run(command, mode, options, **keywords)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def sites(self, command, options="", through="allocate", **keywords):
        """The sites with this function among their first frames. Keeps the output in self.output."""
        snapshot = self.scratch / "snapshot"
        self.output = self.run_quietly(command, f"dump_at_exit={snapshot}:{options}", **keywords)
        return [site for site in read_sites(snapshot) if through in functions(site.frames[:2])]

    def check_scenario(self, scenario, expected, distinct=1):
        """The scenario's own functions in each stack are `expected`, however it is compiled."""
        for flags in (OPTIMIZED, ("-O0",)):
            with self.subTest(flags=flags):
                program = scenarios(*flags)
                sites = self.sites([program, scenario])
                self.assertEqual(len(sites), distinct)
                for site in sites:
                    self.assertGreaterEqual(site.allocations, ROUNDS)
                    own = [frame for frame in site.frames if frame.module in (str(program), None)]
                    self.assertEqual(functions(own), expected)


class Frames(StackTest):
    def test_alloca_and_variable_arrays(self):
        inner = ["allocate", "inner_alloca", "outer_array", "variable_frames"]
        self.check_scenario("variable_frames", [*inner, "main", "_start"], distinct=2)

    def test_realigned_stack(self):
        self.check_scenario("realigned", ["allocate", "realigned_frame", "realigned", "main", "_start"])

    def test_huge_frame(self):
        self.check_scenario("huge_frame", ["allocate", "huge_frame", "main", "_start"])

    def test_signal_handlers_on_both_stacks(self):
        self.check_scenario("signals", ["allocate", "handler", "signals", "main", "_start"])

    def test_fibers(self):
        self.check_scenario("fibers", ["allocate", "plain"])

    def test_smallest_thread_stack(self):
        self.check_scenario("small_thread", ["allocate", "small_thread_main"])

    def test_generated_code_ends_the_stack(self):
        self.check_scenario("generated_code", ["allocate", "generated"])

    def test_wrong_unwind_data_reads_nothing_unmapped(self):
        self.check_scenario("wrong_unwind_data", ["allocate", "liar"])

    def test_another_library_at_the_same_address(self):
        paths = [str(plugin(256)), str(plugin(384))]
        sites = self.sites([scenarios(), "plugins", *paths, *paths])
        self.assertEqual(len(set(self.output.split())), 1, "not at the same address")
        self.assertCountEqual([site.frames[1].module for site in sites], paths)
        for site in sites:
            expected = ["allocate", "plugin_call", "plugins", "main"]
            self.assertEqual((functions(site.frames[:4]), site.allocations), (expected, 2 * ROUNDS))

    def test_relative_path_after_chdir(self):
        path = plugin(256)
        (site,) = self.sites([scenarios(), "plugins", f"./{path.name}"], cwd=path.parent)
        self.assertEqual(site.frames[1].module, str(path))

    def test_before_our_constructor(self):
        early = support.compile_program(f"{FOLDER}/early.c", *SHARED)
        command = [scenarios("-Wl,--no-as-needed", early), "plain"]
        (site,) = self.sites(command, through="early_constructor")
        self.assertEqual(site.allocations, 300)
        self.assertIn("/ld-", site.frames[1].module)


class SiteIds(StackTest):
    def site_id(self, program, scenario="plain", **keywords):
        (site,) = self.sites([program, scenario], **keywords)
        return site.id

    def test_the_same_in_every_run(self):
        moved = shutil.copy(scenarios(), self.scratch / "renamed")
        ids = {self.site_id(program) for program in (scenarios(), scenarios(), moved)}
        ids.add(self.site_id(scenarios(), mode="guard", options="stack_depth=64"))
        self.assertEqual(len(ids), 1)
        self.assertNotIn(self.site_id(scenarios(), "fibers"), ids)

    def test_generated_code_does_not_change_it(self):
        self.assertEqual(*(self.site_id(scenarios(), "generated_code") for _ in range(2)))


class Hosts(StackTest):
    def test_no_descriptor_symbol_or_error_shows(self):
        self.run_quietly([scenarios(), "unnoticed"])

    def test_no_other_library_is_loaded(self):
        def libraries(mode):
            lines = self.run_quietly(["cat", "/proc/self/maps"], mode=mode).splitlines()
            ours = re.compile(r"heapward|/lib(dl|pthread|rt)-2\.")  # parts of glibc before 2.34
            return sorted(line.split()[-1] for line in lines if "r-xp" in line and not ours.search(line))

        self.assertEqual(libraries("debug"), libraries(None))

    def test_little_stack(self):
        used = int(self.run_quietly([scenarios(), "stack_use"]))
        self.assertLess(used, 6144 if platform.machine() == "x86_64" else 10240)

    def test_fork_beside_threads_in_the_loader(self):
        self.run_quietly([scenarios(), "forks", plugin(256), plugin(384)])

    def test_host_with_its_own_libunwind(self):
        libraries = (f"-lunwind-{platform.machine()}", "-lunwind")
        self.run_quietly([support.compile_program(f"{FOLDER}/own_libunwind.c", *libraries)])

    def test_host_finds_its_own_library_of_the_same_name(self):
        beside_itself = "-Wl,--enable-new-dtags,-rpath,$ORIGIN"
        program = shutil.copy(scenarios(*OPTIMIZED, beside_itself), self.scratch)
        for name in ("liblzma.so.5", "libunwind.so.8", LIBUNWIND):
            shutil.copy(plugin(256), self.scratch / name)
            self.run_quietly([program, "namesake", name])


class AgainstLibunwind(StackTest):
    """Each stack is recorded exactly as often as a witness with the ordinary libunwind sees it."""

    def seen_by_witness(self, notes):
        lines = Counter(notes.read_text().splitlines())
        biases = sorted(int(line.split()[1], 16) for line in lines if line.startswith("bias"))
        seen = Counter()
        for line, count in lines.items():
            if not line.startswith("bias"):
                addresses = (int(word, 16) for word in line.split())
                seen[tuple(a - biases[bisect.bisect(biases, a) - 1] for a in addresses)] += count
        return seen

    def check(self, command, env=None, depth=16, at_least=20_000):
        witness = support.compile_program(f"{FOLDER}/witness.c", *SHARED, "-lunwind")
        notes = self.scratch / "notes"
        env = {"WITNESS_FILE": str(notes), "WITNESS_DEPTH": str(depth), **(env or {})}
        env["LD_PRELOAD"] = f"{witness} {support.LIBRARY}"
        recorded = Counter()
        for site in self.sites(command, f"stack_depth={depth}", through="witnessed", env=env):
            recorded[tuple(frame.offset for frame in site.frames[2:])] += site.allocations
        seen = self.seen_by_witness(notes)
        self.assertGreaterEqual(sum(seen.values()), at_least)
        differing = [stack for stack in seen | recorded if seen[stack] != recorded[stack]]
        self.assertEqual([(stack, seen[stack], recorded[stack]) for stack in differing[:3]], [])

    def check_job(self, name):
        job = real_program(name, 1)
        self.check(job.command, job.env)

    def test_frames_of_varying_size(self):
        for scenario in ("variable_frames", "realigned"):
            self.check([scenarios(), scenario], at_least=4 * ROUNDS)

    def test_more_stacks_than_the_cache_first_holds(self):
        for depth in (4, 16, 64):
            self.check([scenarios(), "branching"], depth=depth, at_least=1024 * ROUNDS)

    def test_python(self):
        self.check_job("python")

    @support.needs_program("lua5.4")
    def test_lua(self):
        self.check_job("lua")

    @support.needs_program("perl")
    def test_perl(self):
        self.check_job("perl")

    @support.needs_program("sqlite3")
    def test_sqlite(self):
        self.check_job("sqlite")

    @support.needs_program("g++")
    def test_compiler(self):
        source = self.scratch / "source.cc"
        source.write_text("template <int N> int f() { return N; }\nint main() { return f<0>(); }")
        compiler = support.check_output(["g++", "-print-prog-name=cc1plus"]).strip()
        self.check([compiler, "-quiet", "-O2", source], at_least=5000)
