"""The long checks of heapdump's block commands: `make check-inspection`. They print their figures."""

import os
import re
import sys
import time

import support
from patients import GDB, Case, answer, heapdump, needs_kernel_cores

PROGRAMS = [
    ["perl", "-e", "my %h = map { $_ => [$_] } 1..1000; print 1"],
    ["tar", "cf", "/dev/null", "/etc/passwd"],
    ["sort", "/etc/passwd"],
    ["ls", "-l", "/usr"],
    ["bash", "-c", "for i in 1 2 3; do x=$i; done"],
    ["/usr/bin/python3", "-c", "import json, threading"],
    ["git", "config", "--list"],
    ["sqlite3", ":memory:", "select 1"],
    ["lua5.4", "-e", "local t = {} for i = 1, 1e4 do t[i] = {i} end"],
    ["make", "-f/dev/null", "-p", "-q"],
]


def say(*words, sep=" "):
    print(*words, sep=sep, file=sys.__stderr__, flush=True)


@support.needs_checks
class Long(Case):
    @support.needs_program("valgrind")
    @support.needs_program("gdb")
    def test_leaks_are_those_of_valgrind(self):
        core = self.folder / "core"
        for command in PROGRAMS:
            report = support.run(["valgrind", "--leak-check=summary", *command]).stderr
            expected = []
            for kind in "definitely", "indirectly":
                found = re.search(rf"{kind} lost: ([\d,]+) bytes in ([\d,]+)", report)
                expected += [int(found[i].replace(",", "")) if found else 0 for i in (1, 2)]
            for mode in support.MODES:
                with self.subTest(command[0], mode=mode):
                    # Valgrind looks when the program makes its last system call.
                    wrapper = f"env LD_PRELOAD={support.LIBRARY} HEAPWARD_OPTIONS=mode={mode}"
                    steps = [f"set exec-wrapper {wrapper}", "catch syscall exit_group", "run"]
                    steps += [f"source {support.BUILD_DIR}/heapward-gdb.py", f"heapward core {core}"]
                    support.run([*GDB, *(f"-ex={step}" for step in steps), "--args", *command])
                    status = int(heapdump("leaks", core).returncode)
                    leaked = answer("leaks", core, status=status)["leaked"]
                    keys = "direct_bytes", "direct_blocks", "indirect_bytes", "indirect_blocks"
                    found = [leaked[key] for key in keys]
                    say(command[0], mode, found, "Valgrind:", expected)
                    self.assertEqual(answer("verify", core)["errors"], [])
                    # A stale pointer may hide a leak, but nothing may invent one.
                    self.assertLessEqual(found[0] + found[2], expected[0] + expected[2])
                    self.assertGreaterEqual(found[0] + found[2], (expected[0] + expected[2]) // 2)

    @needs_kernel_cores
    def test_millions_of_blocks(self):
        for mode in "secure", "debug":
            for count in 1_000_000, 10_000_000:
                patient = self.patient("many", str(count), mode=mode)
                for kind in "process", "core":
                    target = patient.pid if kind == "process" else patient.crash()
                    for command, status in ("verify", 0), ("leaks", 1):
                        start, before = time.monotonic(), sum(os.times()[2:4])
                        result = answer(command, target, status=status)
                        seconds = time.monotonic() - start
                        used = sum(os.times()[2:4]) - before
                        pause = result["inspection"]["paused_microseconds"] // 1000
                        say(mode, count, kind, command, f"{seconds:.2f} s, {used:.2f} s of CPU, paused {pause} ms")
                        self.assertEqual(result["inspection"]["live_blocks"], count)
                    self.assertEqual(sum(leak["blocks"] for leak in result["leaks"]), count // 2)
                target.unlink()

    def test_busy_heap(self):
        self.check_busy_heap(rounds=200)

    @needs_kernel_cores
    def test_corrupt_cores(self):
        for mode in support.MODES:
            say(mode, *sorted(self.check_corrupt_cores(mode, rounds=500)), sep="\n  ")
