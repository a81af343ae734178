"""The speed and memory that Heapward aims at, and how each figure follows from the medians."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Optional

from measure import Case, Results
from workloads import PATTERNS, REAL_PROGRAMS


def cases(allocator: str, names: Sequence[str]) -> list[Case]:
    return [Case(name, allocator) for name in names]


def verdict(figure: float, limit: Optional[float], unit: str = "") -> str:
    if limit is None:
        return f"{figure:.2f}{unit}"
    outcome = "met" if round(figure, 2) <= limit else "**missed**"
    return f"{figure:.2f}{unit} ({limit:.2f}: {outcome})"


@dataclass
class Target:
    """The geometric mean of our cases over a rival's. With several rivals, the fastest."""

    row: str
    title: str
    ours: list[Case]
    rivals: list[list[Case]]
    time_limit: Optional[float] = None
    memory_limit: Optional[float] = None

    def all_cases(self) -> list[Case]:
        return [case for group in (*self.rivals, self.ours) for case in group]

    def cells(self, results: Results) -> list[str]:
        def mean(group: list[Case], field: str) -> float:
            return geometric_mean(getattr(results[case], field) for case in group)

        rival = min(self.rivals, key=lambda group: mean(group, "seconds"))
        time = mean(self.ours, "seconds") / mean(rival, "seconds")
        memory = mean(self.ours, "peak_mib") / mean(rival, "peak_mib")
        return [
            self.title + (f" ({rival[0].allocator})" if len(self.rivals) > 1 else ""),
            verdict(time, self.time_limit),
            verdict(memory, self.memory_limit) if self.memory_limit else "",
        ]


class WorstCase(Target):
    """The highest ratio of time among the workloads."""

    def cells(self, results: Results) -> list[str]:
        ratio, name = max(
            (results[ours].seconds / results[rival].seconds, ours.workload)
            for ours, rival in zip(self.ours, self.rivals[0])
        )
        return [f"{self.title} ({name})", verdict(ratio, self.time_limit), ""]


class Delay(Target):
    """The milliseconds by which we are slower."""

    def cells(self, results: Results) -> list[str]:
        delay = results[self.ours[0]].seconds - results[self.rivals[0][0]].seconds
        return [self.title, verdict(delay * 1000, self.time_limit, " ms"), ""]


def against(
    row: str,
    title: str,
    allocator: str,
    rivals: Sequence[str],
    names: Sequence[str],
    *limits: float,
    kind: type[Target] = Target,
) -> Target:
    return kind(row, title, cases(allocator, names), [cases(r, names) for r in rivals], *limits)


def growth(title: str, allocator: str, before: str, after: str) -> Target:
    return Target("scaling", title, [Case(after, allocator)], [[Case(before, allocator)]])


REAL = REAL_PROGRAMS
FASTEST = ("mimalloc", "jemalloc", "tcmalloc")

# fmt: off
TARGETS = [
    against("secure", "secure, real programs, against mimalloc",
            "secure", ["mimalloc"], REAL, 1.10, 1.20),
    against("secure", "secure, allocator-bound, against mimalloc",
            "secure", ["mimalloc"], PATTERNS, 1.40, 1.30),
    against("secure", "secure, allocator-bound, against Scudo, at worst",
            "secure", ["scudo"], PATTERNS, 1.00, kind=WorstCase),
    against("debug", "debug, real programs, against AddressSanitizer",
            "debug", ["asan"], REAL, 0.60, 0.40),
    against("guard-some", "debug with one `guard_site`, against debug",
            "guard-site", ["debug"], REAL, 1.10),
    against("guard-some", "debug with `guard_sample=1000`, against debug",
            "guard-sample", ["debug"], REAL, 1.10),
    Target("guard", "guard, `malloc` and `free`, against touching and marking a page",
           [Case("guard-pairs", "guard")], [[Case("guard-floor", "glibc")]], 1.30),
    against("unchecked", "`--disable-secure`, real programs, against the fastest peer",
            "unchecked", FASTEST, REAL, 1.00, 1.10),
    against("unchecked", "`--disable-secure`, allocator-bound, against the fastest peer",
            "unchecked", FASTEST, PATTERNS, 1.00, 1.10),
    against("start-up", "secure, start-up, beyond glibc's",
            "secure", ["glibc"], ["true"], 1, kind=Delay),
    against("start-up", "debug, start-up, beyond glibc's",
            "debug", ["glibc"], ["true"], 3, kind=Delay),
    *(growth(f"{name}, ten times the heap", name, "heap-1x", "heap-10x")
      for name in ("mimalloc", "secure", "debug")),
    *(growth(f"{name}, 64 threads against 2", name, "threads-2", "threads-64")
      for name in ("mimalloc", "secure", "debug")),
    against("heaptop", "secure, read by `heaptop` ten times a second, against unwatched",
            "watched", ["secure"], ["lua", "python"]),
]
# fmt: on

ROWS = tuple(dict.fromkeys(target.row for target in TARGETS))
# No target needs these, but a full run shows them for comparison.
CONTEXT = cases("glibc", REAL + PATTERNS) + cases("scudo", REAL)
