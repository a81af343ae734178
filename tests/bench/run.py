"""Measures Heapward beside other allocators, and prints Markdown tables.

    make bench
    make bench BENCH='--size 10 --runs 1'
    make bench BENCH='--suites habits,coverage --runs 3'
    make bench BENCH='-w lua,small -a mimalloc,secure,secure:purge_delay=0'
    make bench BENCH='-w real -a /tmp/before.so:mode=debug,debug'
"""

import argparse
import os
import platform
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from statistics import geometric_mean, mean

import allocators
import coverage
import measure
from measure import Case, Results
from suites import COVERING, SUITES, Suite
from tables import print_table
from workloads import FULL_SIZE, REAL_PROGRAMS, WORKLOADS

SETS = {name: suite.workloads for name, suite in SUITES.items()}
PARTS = (*SUITES, "coverage")


def comma_list(
    is_known: Callable[[str], bool], sets: Mapping[str, Sequence[str]]
) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [name for word in text.split(",") for name in sets.get(word, [word])]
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
        "-S",
        "--suites",
        type=comma_list(PARTS.__contains__, {}),
        default=PARTS,
        help=", ".join(PARTS),
    )
    parser.add_argument(
        "-w",
        "--workloads",
        type=comma_list(WORKLOADS.__contains__, SETS),
        help=", ".join((*SETS, *WORKLOADS)),
    )
    parser.add_argument(
        "-a",
        "--allocators",
        type=comma_list(allocators.is_known, {}),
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


def choose_suites(arguments: argparse.Namespace) -> list[Suite]:
    wanted = arguments.workloads or WORKLOADS
    suites = [
        suite._replace(
            workloads=tuple(name for name in suite.workloads if name in wanted),
            allocators=tuple(arguments.allocators or suite.allocators),
        )
        for name, suite in SUITES.items()
        if name in arguments.suites
    ]
    return [suite for suite in suites if suite.workloads]


def cases_of(suite: Suite) -> list[Case]:
    return [Case(name, allocator) for name in suite.workloads for allocator in suite.allocators]


def print_ratios(suite: Suite, results: Results) -> None:
    """The first allocator's own figures, and the others' as ratios of them."""
    title, names = suite.title, list(suite.workloads)
    cases = [case for case in cases_of(suite) if case in results]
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


def print_figures(suite: Suite, results: Results) -> None:
    def cell(case: Case) -> str:
        cost = results.get(case)
        return f"{cost.seconds * 1000:,.1f} ms, {cost.peak_mib:,.1f} MiB" if cost else ""

    rows = [[name, *(cell(Case(name, a)) for a in suite.allocators)] for name in suite.workloads]
    print_table([[suite.title, *suite.allocators], *rows])


def print_coverage(names: Sequence[str], runs: int) -> None:
    rows = [["Freeing stacks that free a guarded block", *names, "mean"]]
    for allocator in COVERING:
        shares = [coverage.share(Case(name, allocator), runs) for name in names]
        rows.append([allocator, *(f"{share:.0%}" for share in (*shares, mean(shares)))])
    print_table(rows)


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores,"
        f" Linux {platform.release()}, {' '.join(platform.libc_ver())}"
    )


def main() -> int:
    arguments = parse_arguments()
    measure.size = arguments.size
    suites = choose_suites(arguments)
    cases = [case for suite in suites for case in cases_of(suite)]
    covered = [name for name in REAL_PROGRAMS if name in (arguments.workloads or WORKLOADS)]
    if "coverage" not in arguments.suites or arguments.allocators:
        covered = []
    if not cases and not covered:
        sys.exit("bench: those suites have none of those workloads")
    if arguments.commands:
        for case in cases:
            print(shlex.join(["env", *measure.command_line(case)]))
        return 0

    results, problems = measure.measure(cases, arguments.runs)
    part = "" if arguments.size == FULL_SIZE else f" at {arguments.size}% of the usual size"
    print(f"Medians of {arguments.runs} interleaved runs{part}. {describe_machine()}.\n")
    for suite in suites:
        (print_ratios if suite.shows_ratios else print_figures)(suite, results)
    if covered:
        print_coverage(covered, arguments.runs)
    for case, reason in problems.items():
        print(f"- Not measured: {case.workload} under {case.allocator}: {reason}")
    return 1 if problems else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except allocators.Unavailable as reason:
        sys.exit(f"bench: {reason}")
