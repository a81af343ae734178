"""What the tests of heapdump's block commands share."""

import contextlib
import ctypes
import json
import os
import random
import resource
import struct
import tempfile
import unittest
from pathlib import Path

import support

GDB = ["gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off"]
SCRIPT = support.BUILD_DIR / "heapward-gdb.py"
RICHEST_MODE = "debug" if support.SECURE else "secure"
# What the scenario "leaky" loses: the kind, the bytes, the blocks and the function.
LEAKS = [("direct", 1000, 10, "lose_buffers"), ("direct", 48, 1, "lose_list")]
LEAKS += [("indirect", 72, 3, "new_node")]


def setting(name):
    path = Path("/proc/sys/kernel", name)
    return path.read_text().strip() if path.exists() else ""


CORE_LIMIT = resource.getrlimit(resource.RLIMIT_CORE)[1]
needs_kernel_cores = unittest.skipUnless(
    CORE_LIMIT == resource.RLIM_INFINITY and not {"/", "|", "@"} & set(setting("core_pattern")),
    "the kernel puts no core in the current directory",
)


def patient_program():
    return support.compile_program("tests/inspect/patient.c", "-w")


def heapdump(*arguments, **keywords):
    return support.run([support.HEAPDUMP, *arguments], env={"LC_ALL": "C.UTF-8"}, **keywords)


def answer(*arguments, status=0):
    result = heapdump(*arguments, "--format", "json")
    if result.returncode != status or not result.stdout:
        raise AssertionError(f"{result.args}: {result.returncode}\n{result.stdout}{result.stderr}")
    return json.loads(result.stdout)


def function_of(row, key="frames"):
    return row[key][0]["function"]


def leaks_of(target):
    leaks = answer("leaks", target, status=1)["leaks"]
    return [(leak["kind"], leak["bytes"], leak["blocks"], function_of(leak)) for leak in leaks]


def loads_of(data):
    """The offset, address and size of each part of a core that is in the file."""
    table, count = struct.unpack_from("<32xQ16xH", data)
    entries = (struct.unpack_from("<I4xQQ8xQ", data, table + 56 * i) for i in range(count))
    return [entry[1:] for entry in entries if entry[0] == 1 and entry[3]]


class Patient:
    """A running patient.c. What it has shown are its attributes."""

    def __init__(self, process, folder):
        self.process, self.pid, self.folder = process, process.pid, folder
        for line in iter(process.stdout.readline, "ready\n"):
            if not line:
                break
            setattr(self, *line.strip().split("="))

    def states(self):
        files = Path(f"/proc/{self.pid}/task").glob("*/stat")
        return {file.read_text().rpartition(")")[2].split()[0] for file in files}

    def crash(self):
        """Returns the kernel's core."""
        self.process.communicate("\n")
        (core,) = self.folder.iterdir()
        return core

    def gcore(self, command="gcore"):
        core = self.folder.with_suffix(".core")
        support.check_output([*GDB, "-x", SCRIPT, "-p", self.pid, "-ex", f"{command} {core}"])
        return core

    def finish(self):
        """Returns 0 if no system call of its was interrupted."""
        self.process.communicate("")
        return self.process.returncode


def prepare_patient():
    """Lets any process trace it under Yama, and lets it leave a core."""
    ctypes.CDLL(None).prctl(0x59616D61, ctypes.c_long(-1), 0, 0, 0)
    resource.setrlimit(resource.RLIMIT_CORE, (CORE_LIMIT, CORE_LIMIT))


@support.needs_libdw
@unittest.skipIf(setting("yama/ptrace_scope") in ("2", "3") and os.geteuid(), "ptrace is forbidden")
class Case(unittest.TestCase):
    def setUp(self):
        self.resources = contextlib.ExitStack()
        self.addCleanup(self.resources.close)
        self.folder = Path(self.resources.enter_context(tempfile.TemporaryDirectory()))

    def patient(self, *scenario, mode=RICHEST_MODE, options="", before=(), program=None):
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        command = [*before, program or patient_program(), *scenario]
        started = support.start(command, mode, options, cwd=folder, preexec_fn=prepare_patient)
        return Patient(self.resources.enter_context(started), folder)

    def assert_refused(self, result, message):
        """One line, with the cause and then the next step."""
        self.assertRegex(result.stderr, rf"\Aheapdump: .*{message}.*\n\Z")
        self.assertIn("; ", result.stderr)
        self.assertEqual((result.returncode, result.stdout), (1, ""))

    def check_busy_heap(self, rounds):
        for mode in support.MODES:
            patient = self.patient("busy", mode=mode, options="quarantine=1M")
            for _ in range(rounds):
                self.assertEqual(answer("leaks", patient.pid)["leaks"], [])
                if support.SECURE:
                    self.assertEqual(answer("verify", patient.pid)["errors"], [])
            patient.process.kill()

    def check_corrupt_cores(self, mode, rounds):
        """Spoils words that look like pointers or counts. Returns the ways that it ended."""
        patient = self.patient("leaky", mode=mode)
        core = patient.crash()
        data = core.read_bytes()
        pages = [at for offset, _, size in loads_of(data) for at in range(offset, offset + size, 4096)]
        words = [
            at
            for page in pages
            if data.count(0, page, page + 4096) < 4096
            for at in range(page, page + 4096, 8)
            if data[at + 6 : at + 8] == b"\0\0" and data[at : at + 6] != bytes(6)
        ]
        chance, endings = random.Random(1), set()
        commands = [["leaks"], ["verify"], ["holders", patient.last], ["sites", "-spinned"]]
        with open(core, "r+b", buffering=0) as file:
            for _ in range(rounds):
                places = chance.sample(words, chance.choice([10, 100, 1000]))
                for at in places:
                    other = chance.choice(words)
                    values = [data[other : other + 8], chance.randbytes(8), chance.randbytes(2)]
                    os.pwrite(file.fileno(), chance.choice(values), at)
                command, *operands = chance.choice(commands)
                result = heapdump(command, core, *operands)
                self.assertIn(result.returncode, (0, 1), result.stderr)
                self.assertNotRegex(result.stdout + result.stderr, r"[\0-\t\v-\x1f]")
                if not result.stdout:
                    self.assert_refused(result, "")
                endings.add(result.stderr.replace(str(core), "")[:60])
                for at in places:
                    os.pwrite(file.fileno(), data[at : at + 8], at)
        return endings
