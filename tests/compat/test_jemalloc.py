"""Programs that are linked against jemalloc, on the real library and on ours."""

import json
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

import support

HAS_HEADER = not subprocess.run(
    [*support.CC, "-E", "-"], input=b"#include <jemalloc/jemalloc.h>", capture_output=True
).returncode
# None is the real library.
ALLOCATORS = (None, *support.MODES)
MIB = 1 << 20


def client():
    return support.compile_program("tests/compat/jemalloc.c", "-ljemalloc")


@unittest.skipUnless(HAS_HEADER, "jemalloc's header is not installed")
class Interface(unittest.TestCase):
    def test_same_assertions(self):
        cases = """sizes_agree mixes_with_malloc resizes refuses_too_much errors settings
            arenas_and_caches statistics thread_counters regrows_with_zeros arenas_outlast_a_fork
            reset_and_destroy_free_the_blocks malloc_follows_the_threads_arena"""
        for case in cases.split():
            for mode in ALLOCATORS:
                with self.subTest(case=case, mode=mode):
                    support.check_output([client(), case], mode)

    def test_what_cannot_be_done_is_refused(self):
        result = support.run([client(), "refuses_what_it_cannot_do"], "secure")
        self.assertEqual((result.returncode, result.stdout), (0, ""))
        self.assertEqual(result.stderr.count("refuses extent hooks"), 1)

    def test_unguarded_empty_block_has_room(self):
        for mode in set(ALLOCATORS) - {"guard"}:
            support.check_output([client(), "empty_block_has_room"], mode)

    def test_same_size_classes(self):
        real, ours = (support.check_output([client(), "classes"], x) for x in (None, "secure"))
        self.assertGreater(len(real.split()), 9000)
        self.assertTrue(real == ours)

    def test_statistics_as_text(self):
        for mode in ALLOCATORS:
            text = support.check_output([client(), "print"], mode)
            self.assertRegex(text, r"(?s)^___ Begin jemalloc statistics ___\nVersion: .*End jem")
            self.assertEqual(int(re.search(r"(?m)^Allocated: (\d+), active", text)[1]) // MIB, 10)

    def test_statistics_go_to_standard_error_or_malloc_message(self):
        for mode in ALLOCATORS:
            result = support.run([client(), "print_by_default"], mode)
            self.assertIn("Version", result.stderr)
            self.assertIn("Allocated", result.stdout)
            self.assertNotIn("Version", result.stdout)

    def assert_within(self, ours, real):
        self.assertIs(type(ours), type(real))
        for key in ours if isinstance(ours, dict) else ():
            self.assertIn(key, real)
            self.assert_within(ours[key], real[key])

    def test_json_has_the_keys_and_types_of_the_real_one(self):
        for letters in ("J", "Jg", "Jma"):
            real, ours = (
                json.loads(support.check_output([client(), "print", letters], mode))
                for mode in (None, "secure")
            )
            self.assertEqual(ours["jemalloc"]["stats"]["allocated"] // MIB, 10)
            self.assertEqual("opt" in ours["jemalloc"], "g" not in letters)
            self.assert_within(ours, real)

    @support.needs_checks
    def test_bugs_are_found(self):
        kinds = {
            "overflow": "heap-buffer-overflow",
            "wrong_size": "new-delete-type-mismatch",
            "free_twice": "double-free",
            "resize_freed": "double-free",
            "free_after_reset": "double-free",
        }
        for case, kind in kinds.items():
            for mode in support.MODES:
                with self.subTest(case=case, mode=mode):
                    self.assertIn(f"ERROR: {kind}", support.run([client(), case], mode).stderr)

    def test_prof_dump_saves_a_snapshot(self):
        with tempfile.TemporaryDirectory() as folder:
            support.check_output([client(), "dump", "named"], support.MODES[-1], cwd=folder)
            files = list(Path(folder).iterdir())
            self.assertEqual(len(files), 2)
            for file in files:
                stats = support.check_output([support.HEAPDUMP, "stats", "--format", "json", file])
                self.assertEqual(json.loads(stats)["totals"]["live_bytes"] // MIB, 10)


# Debian's server is a link to this, in a package that would also start a service.
@support.needs_program("redis-check-rdb")
@support.needs_program("redis-cli")
class Redis(unittest.TestCase):
    def check(self, ask):
        def figures():
            found = re.findall(r"(?m)^(\w+):(\d+)\s*$", ask("info", "memory"))
            return {name: int(value) for name, value in found}

        def agree():
            now = figures()
            return 0.95 < now["allocator_allocated"] / now["used_memory"] < 1.05 and now

        if "jemalloc" not in ask("info", "memory"):
            self.skipTest("this Redis is not linked against jemalloc")
        ask("debug", "populate", "5000", "key", "8000")
        full = support.poll_until(agree, "INFO to show the heap")
        self.assertGreater(full["allocator_allocated"], 40000000)
        self.assertLessEqual(full["allocator_allocated"], full["allocator_active"])
        self.assertLessEqual(full["allocator_active"], full["allocator_resident"])
        self.assertRegex(ask("memory", "malloc-stats"), r"Allocated: \d{8},")
        self.assertIn("Sam", ask("memory", "doctor"))
        ask("flushall")
        self.assertEqual(ask("memory", "purge"), "OK\n")
        limit = full["allocator_resident"] * 0.75
        support.poll_until(lambda: figures()["allocator_resident"] < limit, "memory to go back")

    def test_figures_and_purge(self):
        for mode in support.MODES:
            with self.subTest(mode=mode), tempfile.TemporaryDirectory() as folder:
                socket = Path(folder) / "socket"
                program = Path(folder) / "redis-server"
                program.symlink_to(shutil.which("redis-check-rdb"))
                server = [program, "--port", "0", "--unixsocket", socket, "--save", ""]
                server += ["--enable-debug-command", "yes", "--loglevel", "warning"]
                cli = ["redis-cli", "-s", socket]
                with support.start(server, mode, "quarantine=1M", cwd=folder) as process:
                    support.poll_until(lambda: "PONG" in support.run([*cli, "ping"]).stdout)
                    self.check(lambda *words: support.check_output([*cli, *words]))
                    process.terminate()
                    self.assertEqual(process.communicate(timeout=support.TIMEOUT)[1], "")
                    self.assertEqual(process.returncode, 0)
