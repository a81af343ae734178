"""Runs workloads under allocators, interleaved, and takes the medians."""

import functools
import json
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import allocators
import support
import workloads
from allocators import Unavailable

# A site that makes one allocation in this many is as costly to guard as guard_sample=1000.
SITE_RARITY = 1000
WATCH_SECONDS = 0.1


class Case(NamedTuple):
    workload: str
    allocator: str


class Cost(NamedTuple):
    seconds: float
    peak_mib: float


Results = dict[Case, Cost]

# Of every workload, in percent. Set before the first is asked for.
size = workloads.FULL_SIZE


@functools.cache
def cached_workload(name: str) -> workloads.Workload:
    return workloads.workload(name, size)


@functools.cache
def stopwatch() -> str:
    return str(support.compile_program("tests/bench/stopwatch.c", "-O2"))


@functools.cache
def site_to_guard(workload_name: str) -> str:
    """The busiest site among those that make at most one allocation in SITE_RARITY."""
    workload = cached_workload(workload_name)
    sites = []
    with tempfile.TemporaryDirectory() as folder:
        support.run(workload.command, "debug", f"dump_at_exit={folder}/%p", env=workload.env)
        for snapshot in Path(folder).iterdir():
            listing = support.check_output([support.HEAPDUMP, "sites", "--format=json", snapshot])
            sites += [(site["allocations"], site["id"]) for site in json.loads(listing)["sites"]]
    limit = sum(count for count, _ in sites) / SITE_RARITY
    rare = [(count, site) for count, site in sites if 0 < count <= limit]
    if not rare:
        raise Unavailable("found no site to guard")
    return str(max(rare)[1])


def command_line(case: Case) -> list[str]:
    """The variables to set, and then the command."""
    workload = cached_workload(case.workload)
    variables = {**allocators.environment(case.allocator), **workload.env}
    if case.allocator.startswith("guard-site"):
        variables["HEAPWARD_OPTIONS"] += f":guard_site={site_to_guard(case.workload)}"
    return [*(f"{name}={value}" for name, value in variables.items()), *workload.command]


def watch(pid: str, timer: "subprocess.Popen[str]") -> None:
    """Returns when the process has ended. heaptop is refused until the process has its region."""
    if not support.HAVE_NCURSES:
        raise Unavailable("heaptop is not built")
    while timer.poll() is None:
        if support.run([support.HEAPTOP, "-b", "-d", WATCH_SECONDS, pid]).stdout:
            return
    raise Unavailable("heaptop never saw the process")


def run_once(case: Case) -> tuple[Cost, bytes]:
    """The cost, and the output that every allocator must agree on."""
    with tempfile.NamedTemporaryFile() as output, tempfile.TemporaryFile() as errors:
        with support.start([stopwatch(), output.name, *command_line(case)], stderr=errors) as timer:
            pid = timer.stdout.readline().strip()
            if case.allocator.startswith("watched"):
                watch(pid, timer)
            figures = timer.stdout.read()
            status = timer.wait()
        errors.seek(0)
        complaint = errors.readline().decode(errors="replace").strip()
        if status != 0 or complaint:
            raise Unavailable(f"status {status}: {complaint}")
        printed = output.read()
    seconds, peak_kib = map(float, figures.split())
    if case.workload in workloads.SELF_TIMED:
        seconds, printed = float(printed), b""
    if case.workload in workloads.SELF_WEIGHED:
        peak_kib, printed = float(printed) * 1024, b""
    return Cost(seconds, peak_kib / 1024), printed


def show_progress(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)


def measure(cases: Iterable[Case], runs: int) -> tuple[Results, dict[Case, str]]:
    """The medians, and for the cases that have none, the reason."""
    by_workload: dict[str, list[Case]] = defaultdict(list)
    for case in cases:
        by_workload[case.workload].append(case)
    samples: dict[Case, list[Cost]] = defaultdict(list)
    outputs: dict[str, bytes] = {}
    problems: dict[Case, str] = {}

    for name, rivals in by_workload.items():
        for run in range(runs * cached_workload(name).repeats):
            # Rotated, so that no allocator always inherits the same one's free memory.
            turn = run % len(rivals)
            for case in rivals[turn:] + rivals[:turn]:
                if case in problems:
                    continue
                show_progress(f"{name}, run {run + 1}: {case.allocator}")
                try:
                    cost, output = run_once(case)
                    if outputs.setdefault(name, output) != output:
                        raise Unavailable(f"its output differs from that of {rivals[0].allocator}")
                    samples[case].append(cost)
                except Unavailable as reason:
                    problems[case] = str(reason)
    show_progress("")

    return {
        case: Cost(*map(statistics.median, zip(*costs)))
        for case, costs in samples.items()
        if case not in problems
    }, problems
