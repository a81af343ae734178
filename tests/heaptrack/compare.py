"""Records the real programs in debug mode and under heaptrack, and prints Markdown tables.

    make bench-heaptrack
    make bench-heaptrack BENCH='--runs 1 --size 20 lua'
"""

import argparse
import json
import re
import resource
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import support

sys.path.insert(0, str(support.SOURCE_DIR / "tests/bench"))
import workloads
from run import describe_machine, print_table

RUN_SECONDS = 600


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float  # of every process, the recorder's and heaptrack's helpers included


class Figures(NamedTuple):
    peak: int  # summed over the sites
    largest: int  # the most that one caller of malloc held at the peak
    allocations: int
    temporary: int


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def cost_of(command: list, workload: workloads.Workload) -> Cost:
    start, used = time.monotonic(), processor_seconds()
    support.check_output(command, env=workload.env, timeout=RUN_SECONDS)
    return Cost(time.monotonic() - start, processor_seconds() - used)


def under_heapward(workload: workloads.Workload, folder: Path) -> list:
    return [support.HEAPDUMP, "record", "-o", folder / "ours", "--", *workload.command]


def under_heaptrack(workload: workloads.Workload, folder: Path) -> list:
    heaptrack = ["heaptrack", "-o", str(folder / "theirs")]
    # heaptrack does not follow children, and the driver leaves the work to one.
    if workload.command[0] == "g++":
        return [*workload.command, "-wrapper", ",".join(heaptrack)]
    return [*heaptrack, *workload.command]


def our_figures(folder: Path) -> Figures:
    command = [support.HEAPDUMP, "sites", "--format=json", folder / "ours"]
    sites = json.loads(support.check_output(command))["sites"]
    peaks: Counter = Counter()
    for site in sites:
        caller = next((frame for frame in site["frames"] if not frame["inlined"]), {})
        peaks[caller.get("function") or caller.get("offset")] += site["peak_bytes"]
    counts = (sum(site[key] for site in sites) for key in ("allocations", "temporary_blocks"))
    return Figures(sum(peaks.values()), max(peaks.values()), *counts)


def their_figures(folder: Path) -> Figures:
    (data,) = folder.glob("theirs.*")
    stacks = folder / "stacks"
    command = ["heaptrack_print", data, "--flamegraph-cost-type=peak", "-F", stacks]
    text = support.check_output(command, timeout=RUN_SECONDS)
    peaks: Counter = Counter()
    for line in stacks.read_text(errors="replace").splitlines():
        stack, _, size = line.rpartition(" ")
        peaks[stack.rstrip(";").rpartition(";")[2]] += int(size)
    titles = ("calls to allocation functions", "temporary memory allocations")
    counts = (int(re.search(rf"^{title}: (\d+)", text, re.M)[1]) for title in titles)
    return Figures(sum(peaks.values()), max(peaks.values()), *counts)


def compare(name: str, size: int, runs: int) -> tuple[Cost, Cost, Figures, Figures]:
    workload = workloads.workload(name, size)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        commands = under_heapward(workload, folder), under_heaptrack(workload, folder)
        samples = [[cost_of(command, workload) for command in commands] for _ in range(runs)]
        ours, theirs = (Cost(*map(statistics.median, zip(*costs))) for costs in zip(*samples))
        return ours, theirs, our_figures(folder), their_figures(folder)


def print_results(results: dict[str, tuple[Cost, Cost, Figures, Figures]]) -> None:
    times = [["Program", "Recorded (s)", "heaptrack (s)", "Ratio", "Ratio of processor time"]]
    figures = [["Against heaptrack", "Peak", "Largest caller", "Allocations", "Temporary"]]
    ratios, errors = [], []
    for name, (ours, theirs, found, expected) in results.items():
        ratios.append([a / b for a, b in zip(ours, theirs)])
        times.append([name, *(f"{x:.2f}" for x in (ours.seconds, theirs.seconds, *ratios[-1]))])
        errors.append([a / max(b, 1) - 1 for a, b in zip(found, expected)])
        figures.append([name, *(f"{error:+.1%}" for error in errors[-1])])
    wall, processor = map(statistics.geometric_mean, zip(*ratios))
    print_table([*times, ["geometric mean", "", "", f"{wall:.2f}", f"{processor:.2f}"]])
    worst = [max(map(abs, column)) for column in zip(*errors)]
    print_table([*figures, ["at worst", *(f"{error:.1%}" for error in worst)]])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("programs", nargs="*", help=", ".join(workloads.REAL_PROGRAMS))
    parser.add_argument("-n", "--runs", type=int, default=3, help="runs of each (default 3)")
    parser.add_argument("-s", "--size", type=int, default=workloads.FULL_SIZE, help="in percent")
    parser.add_argument("--if-possible", action="store_true", help="succeed without heaptrack")
    arguments = parser.parse_args()
    names = arguments.programs or workloads.REAL_PROGRAMS
    if min(arguments.runs, arguments.size) < 1 or set(names) - set(workloads.REAL_PROGRAMS):
        parser.error("--runs and --size must be 1 or more, and --help lists the programs")
    if not (support.SECURE and shutil.which("heaptrack")):
        reason = "install the package heaptrack" if support.SECURE else "it needs debug mode"
        print(f"- Not measured: a recording against heaptrack: {reason}\n")
        return 0 if arguments.if_possible else 1
    results = {name: compare(name, arguments.size, arguments.runs) for name in names}
    print(f"Medians of {arguments.runs} interleaved runs. {describe_machine()}.\n")
    print_results(results)
    return 0


if __name__ == "__main__":
    sys.exit(main())
