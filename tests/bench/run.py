"""Measures Heapward beside other allocators, and prints Markdown tables.

    make bench
    make bench BENCH='--size 10 --runs 1'
    make bench BENCH='--rows secure,start-up --runs 3'
    make bench BENCH='-w lua,small -a mimalloc,secure,secure:purge_delay=0'
    make bench BENCH='-w real -a /tmp/before.so:mode=debug,debug'
"""

import argparse
import os
import platform
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import geometric_mean

import allocators
import measure
import targets
from measure import Case, Results
from tables import print_table
from workloads import FULL_SIZE, PATTERNS, REAL_PROGRAMS, SELF_TIMED, WORKLOADS

SETS = {"real": REAL_PROGRAMS, "patterns": PATTERNS}


def comma_list(is_known: Callable[[str], bool]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [name for word in text.split(",") for name in SETS.get(word, [word])]
        for name in names:
            if not is_known(name):
                raise argparse.ArgumentTypeError(f"{name!r} is unknown; --help lists the names")
        return names

    return parse


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "-r",
        "--rows",
        type=comma_list(targets.ROWS.__contains__),
        help=f"the targets to measure: {', '.join(targets.ROWS)}",
    )
    parser.add_argument(
        "-w",
        "--workloads",
        type=comma_list(WORKLOADS.__contains__),
        help=", ".join((*SETS, *WORKLOADS)),
    )
    parser.add_argument(
        "-a",
        "--allocators",
        type=comma_list(allocators.is_known),
        help=f"{', '.join(allocators.ALLOCATORS)} or the path of a library, each perhaps with"
        " :OPTIONS; ratios are against the first",
    )
    parser.add_argument("-n", "--runs", type=int, default=5, help="runs of each case (default 5)")
    parser.add_argument(
        "-s", "--size", type=int, default=FULL_SIZE, help="percentage of each workload to run"
    )
    parser.add_argument("--commands", action="store_true", help="only print the commands")
    arguments = parser.parse_args()
    if min(arguments.runs, arguments.size) < 1:
        parser.error("--runs and --size must be 1 or more")
    return arguments


def choose_cases(arguments: argparse.Namespace) -> list[Case]:
    rows = arguments.rows or targets.ROWS
    cases = [case for each in targets.TARGETS if each.row in rows for case in each.all_cases()]
    if not arguments.rows:
        cases += targets.CONTEXT
    if arguments.workloads:
        cases = [case for case in cases if case.workload in arguments.workloads]
    if not arguments.allocators:
        return sorted(set(cases), key=table_order)
    default = [case.workload for case in cases] if arguments.rows else REAL_PROGRAMS + PATTERNS
    names = dict.fromkeys(arguments.workloads or default)
    return [Case(name, allocator) for name in names for allocator in arguments.allocators]


def table_order(case: Case) -> tuple[int, int]:
    return allocators.ALLOCATORS.index(case.allocator), WORKLOADS.index(case.workload)


def print_ratios(title: str, names: Sequence[str], cases: list[Case], results: Results) -> None:
    """The first allocator's own figures, and the others' as ratios of them."""
    cases = [case for case in cases if case.workload in names and case in results]
    if not cases:
        return
    base, *others = dict.fromkeys(case.allocator for case in cases)
    names = [name for name in names if Case(name, base) in results]
    for quantity, field, unit in (("time", "seconds", "s"), ("peak memory", "peak_mib", "MiB")):
        figures = {case: getattr(results[case], field) for case in cases}
        rows = [[f"{title}: {quantity}", *names, "geometric mean"]]
        rows.append([f"{base} ({unit})", *(f"{figures[Case(n, base)]:.3g}" for n in names), ""])
        for allocator in others:
            ratios = [figures.get(Case(n, allocator), 0) / figures[Case(n, base)] for n in names]
            ratios.append(geometric_mean(ratios) if all(ratios) else 0)
            rows.append([allocator, *(f"{ratio:.2f}" if ratio else "" for ratio in ratios)])
        print_table(rows)


def print_others(results: Results) -> None:
    rows = [
        [*case, f"{cost.seconds * 1000:.2f}", f"{cost.peak_mib:.1f}"]
        for case, cost in results.items()
        if case.workload in (*SELF_TIMED, "true")
    ]
    if rows:
        print_table([["Workload", "Allocator", "Time (ms)", "Peak memory (MiB)"], *rows])


def print_targets(results: Results) -> None:
    measured = [each for each in targets.TARGETS if results.keys() >= set(each.all_cases())]
    if measured:
        heading = ["Target", "Time (limit)", "Peak memory (limit)"]
        print_table([heading, *(each.cells(results) for each in measured)])


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores,"
        f" Linux {platform.release()}, {' '.join(platform.libc_ver())}"
    )


def main() -> int:
    arguments = parse_arguments()
    measure.size = arguments.size
    cases = choose_cases(arguments)
    if not cases:
        sys.exit("bench: those rows use none of those workloads")
    if arguments.commands:
        for case in cases:
            print(shlex.join(["env", *measure.command_line(case)]))
        return 0

    results, problems = measure.measure(cases, arguments.runs)
    part = "" if arguments.size == FULL_SIZE else f" at {arguments.size}% of the usual size"
    print(f"Medians of {arguments.runs} interleaved runs{part}. {describe_machine()}.\n")
    print_ratios("Real programs", REAL_PROGRAMS, cases, results)
    print_ratios("Allocator-bound", PATTERNS, cases, results)
    print_others(results)
    print_targets(results)
    for case, reason in problems.items():
        print(f"- Not measured: {case.workload} under {case.allocator}: {reason}")
    return 1 if problems else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except allocators.Unavailable as reason:
        sys.exit(f"bench: {reason}")
