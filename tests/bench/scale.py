"""Measures heapdump and heaptop on a large heap, and prints a Markdown table.

    make bench-scale
    make bench-scale BENCH='--blocks 1000000 --seconds 3'
"""

import argparse
import contextlib
import fcntl
import json
import os
import pty
import select
import statistics
import struct
import sys
import tempfile
import termios
import time
from pathlib import Path

import support

RUNS = 5


def seconds_to_run(*arguments: object) -> float:
    def once() -> float:
        start = time.perf_counter()
        support.check_output([support.HEAPDUMP, *arguments])
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(RUNS))


def processor_seconds(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def drain(terminal: int, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        if select.select([terminal], [], [], left)[0]:
            os.read(terminal, 1 << 16)


def percent_to_watch(pid: int, view: str, seconds: float) -> float:
    """On a 120x40 terminal, at the default delay, once the first samples are drawn."""
    with contextlib.ExitStack() as stack:
        ours, theirs = pty.openpty()
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)
        fcntl.ioctl(ours, termios.TIOCSWINSZ, struct.pack("4H", 40, 120, 0, 0))
        command = [support.HEAPTOP, "--view", view, pid]
        variables = {"TERM": "xterm", "LC_ALL": "C.UTF-8"}
        top = stack.enter_context(
            support.start(command, env=variables, stdin=theirs, stdout=theirs)
        )
        drain(ours, 2.5)
        before = processor_seconds(top.pid)
        drain(ours, seconds)
        if top.poll() is not None:
            sys.exit(f"heaptop ended: {top.stderr.read()}")
        return 100 * (processor_seconds(top.pid) - before) / seconds


def print_row(what: str, value: float, unit: str) -> None:
    print(f"| {what} | {value:.3g}{unit} |", flush=True)


def measure(pid: int, seconds: float) -> None:
    stats = json.loads(support.check_output([support.HEAPDUMP, "stats", "-f", "json", pid]))
    totals = stats["totals"]
    print(
        f"{totals['live_blocks']:,} blocks, {totals['live_bytes'] / 2**30:.2f} GiB live,"
        f" {totals['pages']:,} pages, {stats['process']['mode']} mode\n"
    )
    print("| Command | Cost |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "output")
        print_row("heapdump save", seconds_to_run("save", pid, "-o", output), " s")
        print_row("the snapshot", output.stat().st_size / 2**20, " MiB")
        for command, form in (("stats", "prometheus"), ("map", "json")):
            cost = seconds_to_run(command, "-f", form, pid, "-o", output)
            print_row(f"heapdump {command} -f {form}", cost, " s")
    for view in ("classes", "map", "sites") if support.HAVE_NCURSES else ():
        cost = percent_to_watch(pid, view, seconds)
        print_row(f"heaptop, {view} view", cost, "% of a core")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--blocks", type=int, default=50_000_000)
    parser.add_argument("--bytes", type=int, default=86, help="of an average block")
    parser.add_argument("--mode", choices=support.MODES, default="secure")
    parser.add_argument("--seconds", type=int, default=10, help="to watch each view for")
    arguments = parser.parse_args()

    program = support.compile_program("tests/bench/big_heap.c", "-O2")
    with support.start([program, arguments.blocks, arguments.bytes], arguments.mode) as heap:
        if heap.stdout.readline() != "ready\n":
            sys.exit("the heap does not fit in memory; try fewer --blocks")
        measure(heap.pid, arguments.seconds)


if __name__ == "__main__":
    main()
