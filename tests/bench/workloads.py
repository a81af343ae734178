"""The commands that are timed."""

import os
import shutil
import sys
from dataclasses import dataclass, field

import support

JOBS = support.SOURCE_DIR / "tests/bench/jobs"
FULL_SIZE = 100
# The system's own: the first on the PATH may be a version manager's shell script.
PYTHON = shutil.which("python3", path=os.defpath) or sys.executable

REAL_PROGRAMS = ("lua", "python", "sqlite", "perl", "g++")
PATTERNS = ("small", "random", "producer", "handoff", "large", "realloc", "false-sharing")
# These time their own steady state, and print processor seconds.
SELF_TIMED = ("heap-1x", "heap-10x", "threads-2", "threads-64", "guard-pairs", "guard-floor")
HABITS = (
    "grow-by-element",
    "shrink-by-element",
    "double-and-fill",
    "grow-untouched",
    "scratch-buffers",
    "untouched-buffers",
    "rising-sizes",
    "replace-big-buffers",
    "thousand-threads",
    "sleeping-owner",
    "many-forks",
    "script",
    "true",
)
# These print their memory at the end, which stands in for the peak.
SELF_WEIGHED = ("sleeping-owner",)
WORKLOADS = (*REAL_PROGRAMS, *PATTERNS, *HABITS, *SELF_TIMED)


@dataclass(frozen=True)
class Workload:
    command: list[str]
    env: dict[str, str] = field(default_factory=dict)
    repeats: int = 1  # for each run that is asked for


def real_program(name: str, size: int) -> Workload:
    """A job whose output depends on `size` alone. At full size it takes about a second."""
    return {
        "lua": Workload(["lua5.4", f"{JOBS}/trees.lua", str(size)]),
        "python": Workload(
            [PYTHON, f"{JOBS}/records.py", str(size)],
            {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0"},
        ),
        "sqlite": Workload(
            ["sqlite3", ":memory:", f".parameter set @size {size}", f'.read "{JOBS}/orders.sql"']
        ),
        "perl": Workload(["perl", f"{JOBS}/words.pl", str(size)], {"PERL_HASH_SEED": "0"}),
        "g++": Workload(["g++", "-O2", "-S", "-o-", f"-DSIZE={size}", f"{JOBS}/templates.cc"]),
    }[name]


def workload(name: str, size: int) -> Workload:
    if name in REAL_PROGRAMS:
        return real_program(name, size)
    if name == "true":
        return Workload(["/bin/true"], repeats=40)
    if name == "script":
        return Workload(["bash", f"{JOBS}/forks.sh", str(size)])
    source = "patterns.c" if name in PATTERNS else "habits.c" if name in HABITS else "unit_costs.c"
    program = support.compile_program(f"tests/bench/{source}", "-O2")
    return Workload([str(program), name, str(size)])
