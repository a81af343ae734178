"""The share of a program's distinct freeing stacks that free a guarded block at least once."""

import statistics
import tempfile
from pathlib import Path

import allocators
import measure
import support
from measure import Case


def counter() -> Path:
    try:
        flags = ("-O2", "-shared", "-fPIC", "-DUNW_LOCAL_ONLY", "-lunwind")
        return support.compile_program("tests/bench/freeing_stacks.c", *flags)
    except AssertionError:
        raise allocators.Unavailable("install the package libunwind-dev") from None


def share_once(case: Case) -> float:
    workload = measure.cached_workload(case.workload)
    variables = {**allocators.environment(case.allocator), **workload.env}
    variables["LD_PRELOAD"] = f"{counter()} {variables['LD_PRELOAD']}"
    with tempfile.NamedTemporaryFile("r") as counts:
        support.check_output(workload.command, env={**variables, "FREEING_STACKS": counts.name})
        stacks, guarded = map(sum, zip(*(map(int, line.split()) for line in counts)))
    return float(guarded / stacks)


def share(case: Case, runs: int) -> float:
    return statistics.median(share_once(case) for _ in range(runs))
