"""The allocators that are compared, and the environment that selects each."""

import functools
import os
import platform
import subprocess
from pathlib import Path

import support


class Unavailable(Exception):
    """A figure cannot be had. The message says why."""


# The compiler that knows where the file is, the file, and its Debian package.
PEERS = {
    "mimalloc": ("gcc", "libmimalloc.so.2", "libmimalloc2.0"),
    "jemalloc": ("gcc", "libjemalloc.so.2", "libjemalloc2"),
    "tcmalloc": ("gcc", "libtcmalloc_minimal.so.4", "libtcmalloc-minimal4"),
    "scudo": ("clang", f"libclang_rt.scudo_standalone-{platform.machine()}.so", "libclang-rt-dev"),
    "asan": ("gcc", "libasan.so", "libasan8"),
}

# Heapward's options. measure.py completes guard-site for each workload, and starts the watcher.
SETTINGS = {
    "secure": "mode=secure",
    "watched": "mode=secure",
    "secure-bare": "mode=secure:auto_guard=0:callers=0:profile_bytes=0",
    "debug": "mode=debug",
    "debug-bare": "mode=debug:auto_guard=0",
    "debug-mprotect": "mode=debug:guard_markers=0",
    "guard-site": "mode=debug",
    "guard-sample": "mode=debug:guard_sample=1000",
    "guard": "mode=guard",
}

ALLOCATORS = ("glibc", *PEERS, "unchecked", *SETTINGS)


def is_known(allocator: str) -> bool:
    name = allocator.partition(":")[0]
    return name in ALLOCATORS or Path(name).is_file()


@functools.cache
def find_peer(name: str) -> str:
    compiler, file, package = PEERS[name]
    try:
        path = support.check_output([compiler, f"-print-file-name={file}"]).strip()
    except FileNotFoundError:
        raise Unavailable(f"install the packages {compiler} and {package}") from None
    if not os.path.isabs(path):
        raise Unavailable(f"install the package {package}")
    return os.path.normpath(path)


@functools.cache
def build_unchecked() -> Path:
    command = ["make", "-s", f"-j{os.cpu_count()}", "-C", str(support.BUILD_DIR), "bench-unchecked"]
    environment = {**os.environ, "MAKEFLAGS": ""}
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    return support.BUILD_DIR / "tests/bench/unchecked/.libs/libheapward.so"


def environment(allocator: str) -> dict[str, str]:
    """`allocator` is a name or a library's path, and then perhaps a colon and Heapward options."""
    name, _, options = allocator.partition(":")
    if name == "glibc":
        return {}
    if name == "asan":
        return {"LD_PRELOAD": find_peer(name), "ASAN_OPTIONS": "detect_leaks=0"}
    if name in PEERS:
        return {"LD_PRELOAD": find_peer(name)}
    if name in SETTINGS:
        if not support.SECURE:
            raise Unavailable("this build was configured with --disable-secure")
        library, options = support.LIBRARY, f"{SETTINGS[name]}:{options}".rstrip(":")
    else:
        library = build_unchecked() if name == "unchecked" else Path(name).resolve()
    return {"LD_PRELOAD": str(library), "HEAPWARD_OPTIONS": options}
