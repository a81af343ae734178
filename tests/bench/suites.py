"""What a full run measures: tables of workloads, each under some allocators."""

from typing import NamedTuple

from workloads import HABITS, PATTERNS, REAL_PROGRAMS, SELF_TIMED


class Suite(NamedTuple):
    title: str
    workloads: tuple[str, ...]
    allocators: tuple[str, ...]  # ratios are against the first
    shows_ratios: bool = True


OURS = ("secure", "debug")
PEERS = ("mimalloc", "jemalloc", "scudo")
VARIANTS = ("secure-bare", "debug-bare", "debug-mprotect")

SUITES = {
    "real": Suite("Real programs", REAL_PROGRAMS, ("glibc", *PEERS, "asan", *OURS, *VARIANTS)),
    "patterns": Suite("Allocator-bound", PATTERNS, ("glibc", *PEERS, *OURS, "debug-mprotect")),
    "habits": Suite("Habits", HABITS, ("glibc", *OURS, "debug-mprotect"), False),
    "scaling": Suite("Scaling", SELF_TIMED[:4], ("glibc", "mimalloc", *OURS), False),
    "guard": Suite("Guard mode", SELF_TIMED[4:], ("glibc", "guard"), False),
}

# Whose coverage of freeing stacks is measured, on the real programs.
COVERING = ("debug", "debug-mprotect", "secure")
