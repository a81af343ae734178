"""Scores a heap checker on two matrices of bugs: every case at every size.

    make score
    make score SCORE='--matrix heapbugs --modes debug,guard:guard_align=1 --grid'
    make score SCORE='valgrind -q --error-exitcode=1'
    make score SCORE='env LD_PRELOAD=libjemalloc.so.2'

The words after the options are put in front of each run. Without them, Heapward runs in each mode.
A bug is caught when the run fails or writes to standard error, stopped when it ends at the faulty
statement, and explained when the report names the function that allocated the block, if any did.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import support
from bench.tables import print_table

# Each is a program in this folder, with the block sizes to try. matrix.h has the protocol.
MATRICES = {
    "heapbugs": "13,32,100,1024,4096,40000,1048576,40000000",
    "busy": "13,64,1000,70000",
}
TIME_LIMIT = 20
# The matrix's own, and env's for a command that cannot be run or found.
CANNOT_RUN = (99, 126, 127)
LEGEND = "S stopped, c caught later, . silent, T timed out"


class CannotScore(Exception):
    pass


class Outcome(NamedTuple):
    caught: bool = False
    stopped: bool = False
    explained: bool = False
    timed_out: bool = False

    def mark(self) -> str:
        return "S" if self.stopped else "c" if self.caught else "T" if self.timed_out else "."


# For each case, its outcome at each size.
Grid = dict[str, list[Outcome]]


def attempt(command: list[str], case: str, size: str) -> Outcome:
    try:
        result = support.run([*command, case, size], timeout=TIME_LIMIT)
    except subprocess.TimeoutExpired:
        return Outcome(timed_out=True)
    if result.returncode in CANNOT_RUN or "cannot be preloaded" in result.stderr:
        raise CannotScore(f"could not run {' '.join(result.args)}: {result.stderr.strip()}")
    caught = result.returncode != 0 or bool(result.stderr)
    origin = "main" if "global" in case else "make_block"
    return Outcome(
        caught,
        stopped=caught and "survived" not in result.stdout,
        explained=caught and origin in result.stderr,
    )


def run_matrix(prefix: list[str], matrix: str, sizes: list[str]) -> Grid:
    program = str(support.compile_program(f"tests/heapbugs/{matrix}.cc", "-std=c++17", "-w"))
    cases = support.check_output([program]).split()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return {
            case: list(pool.map(lambda size: attempt([*prefix, program], case, size), sizes))
            for case in cases
        }


def is_bug(case: str) -> bool:
    return not case.startswith("clean")


def totals_of(grid: Grid) -> dict[str, int]:
    bugs = [outcome for case in grid if is_bug(case) for outcome in grid[case]]
    clean = [outcome for case in grid if not is_bug(case) for outcome in grid[case]]
    return {
        "bugs": len(bugs),
        "caught": sum(outcome.caught for outcome in bugs),
        "explained": sum(outcome.explained for outcome in bugs),
        "stopped": sum(outcome.stopped for outcome in bugs),
        "false_alarms": sum(outcome.caught for outcome in clean),
        "timed_out": sum(outcome.timed_out for outcome in bugs + clean),
    }


def missed_cases(grid: Grid) -> list[str]:
    return [case for case in grid if is_bug(case) and not all(one.caught for one in grid[case])]


def checkers(arguments: argparse.Namespace) -> dict[str, list[str]]:
    """The name of each, and the words that go in front of its runs."""
    if arguments.prefix:
        return {" ".join(arguments.prefix): arguments.prefix}
    preload = ["env", f"LD_PRELOAD={support.LIBRARY}"]
    modes = arguments.modes.split(",")
    for mode in modes:
        if mode.partition(":")[0] not in support.MODES:
            raise CannotScore(f"{mode!r} is none of this build's modes: {', '.join(support.MODES)}")
    return {mode: [*preload, f"HEAPWARD_OPTIONS=mode={mode}"] for mode in modes}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--matrix", choices=MATRICES, help="run this one alone")
    parser.add_argument("--sizes", help="block sizes with commas between, in place of the matrix's")
    parser.add_argument(
        "--modes",
        default=",".join(support.MODES),
        help="Heapward's modes, each perhaps with :OPTIONS (default %(default)s)",
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--grid", action="store_true", help=f"also show every run: {LEGEND}")
    form.add_argument("--json", action="store_true", help="one line of totals and misses per row")
    parser.add_argument("prefix", nargs=argparse.REMAINDER)
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    rows = []
    for matrix in [arguments.matrix] if arguments.matrix else MATRICES:
        sizes = (arguments.sizes or MATRICES[matrix]).split(",")
        for checker, prefix in checkers(arguments).items():
            grid = run_matrix(prefix, matrix, sizes)
            rows.append({"matrix": matrix, "checker": checker, **totals_of(grid)})
            if arguments.json:
                print(json.dumps({**rows[-1], "missed": missed_cases(grid)}), flush=True)
            if arguments.grid:
                marks = [[case, *map(Outcome.mark, outcomes)] for case, outcomes in grid.items()]
                print_table([[f"{matrix}, {checker}", *sizes], *marks])
    if arguments.grid:
        print(LEGEND, end="\n\n")
    if not arguments.json:
        heading = [key.replace("_", " ").capitalize() for key in rows[0]]
        print_table([heading, *(list(map(str, row.values())) for row in rows)])


if __name__ == "__main__":
    try:
        main()
    except (CannotScore, OSError) as reason:
        sys.exit(f"score: {reason}")
