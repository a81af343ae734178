"""What the Python tests share: the built files, a compiler, and running under the allocator.

`make check` sets the environment. To run a test by hand, with the build in build/:

    PYTHONPATH=tests python3 -m unittest tests/hosts/test_programs.py -k perl
"""

import configparser
import contextlib
import fcntl
import hashlib
import os
import re
import resource
import shlex
import shutil
import signal
import subprocess
import time
import unittest
from pathlib import Path

SOURCE_DIR = Path(__file__).resolve().parent.parent
BUILD_DIR = Path(os.environ.get("HEAPWARD_BUILD_DIR", SOURCE_DIR / "build")).resolve()

LIBRARY = BUILD_DIR / ".libs/libheapward.so"
HEAPWARD = BUILD_DIR / "heapward"
HEAPTOP = BUILD_DIR / "heaptop"
HEAPDUMP = BUILD_DIR / "heapdump"

_parser = configparser.ConfigParser(interpolation=None)
_parser.read_string((BUILD_DIR / "tests/build.ini").read_text())
_build = _parser["build"]

SECURE = _build.getboolean("secure")
HAVE_LIBDW = _build.getboolean("have_libdw")
HAVE_NCURSES = _build.getboolean("have_ncurses")
CC = shlex.split(_build["cc"])
CXX = shlex.split(_build["cxx"])
FUZZ_CC = shlex.split(_build["fuzz_cc"])  # empty without libFuzzer

GLIBC = tuple(map(int, os.confstr("CS_GNU_LIBC_VERSION").split()[1].split(".")[:2]))
OLD_GLIBC_FLAGS = ["-include", f"{SOURCE_DIR}/tests/old_glibc.h", "-ldl", "-lrt", "-lutil"]

# The modes that differ in this build.
MODES = ("secure", "debug", "guard") if SECURE else ("secure",)
# For a test of what a block gets that is neither guarded by the policy nor a sample.
NO_SAMPLING = "auto_guard=0:profile_bytes=0"
TIMEOUT = 120
COMPILE_TIMEOUT = 400  # some tests compile the whole engine with sanitizers
HEADER_LINE = re.compile(r"^\.+ (.*)\n", re.MULTILINE)

needs_checks = unittest.skipUnless(SECURE, "built with --disable-secure")
needs_libdw = unittest.skipUnless(HAVE_LIBDW, "built without libdw")
needs_ncurses = unittest.skipUnless(HAVE_NCURSES, "built without ncurses")

# Many tests abort on purpose.
resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))


def needs_program(name):
    return unittest.skipUnless(shutil.which(name), f"{name} is not installed")


def compile_program(source, *flags, compiler=None):
    """Compiles a C or C++ file, named from the top of the source tree, and returns the result.

    The flags come last, so they may name libraries or more sources, or override -O0. The result is
    kept until a file that it was made from changes.
    """
    source = SOURCE_DIR / source
    compiler = compiler or (CC if source.suffix == ".c" else CXX)
    # A sanitizer's report needs only lines, and the rest is slow to compile.
    debug = "-g1" if any(str(flag).startswith("-fsanitize=") for flag in flags) else "-g"
    command = [*compiler, debug, "-O0", "-fno-builtin", "-pthread", "-D_GNU_SOURCE"]
    command += [f"-I{SOURCE_DIR}/lib", f"-I{BUILD_DIR}", str(source), *map(str, flags)]
    command += OLD_GLIBC_FLAGS if GLIBC < (2, 34) else []
    folder = BUILD_DIR / "tests/compiled" / hashlib.sha256(repr(command).encode()).hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    program, record = folder / source.stem, folder / "inputs"
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _is_current(program, record):
            record.unlink(missing_ok=True)
            record.write_text("\n".join(_compile(command, program)))
    return program


def _compile(command, program):
    """Returns the files that went in: those on the command line, and the headers that -H lists."""
    result = run([*command, "-H", "-o", program], timeout=COMPILE_TIMEOUT)
    if result.returncode != 0:
        raise AssertionError(f"{shlex.join(command)}\n{HEADER_LINE.sub('', result.stderr)}")
    return {*filter(os.path.isfile, command), *HEADER_LINE.findall(result.stderr)}


def _is_current(program, record):
    try:
        built = program.stat().st_mtime_ns
        return all(os.stat(path).st_mtime_ns <= built for path in record.read_text().splitlines())
    except FileNotFoundError:
        return False


def environment(mode=None, options="", env=None):
    """The environment of a child: under the allocator if a mode is given, else on plain glibc."""
    result = dict(os.environ)
    for name in ("LD_PRELOAD", "HEAPWARD_OPTIONS", "NO_COLOR"):
        result.pop(name, None)
    if mode:
        result["LD_PRELOAD"] = str(LIBRARY)
        result["HEAPWARD_OPTIONS"] = f"mode={mode}:{options}".rstrip(":")
    return {**result, **(env or {})}


@contextlib.contextmanager
def start(command, mode=None, options="", *, env=None, text=True, **popen):
    """Yields a running Popen with three pipes. Kills it and its children on the way out."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    decoding = {"encoding": "utf-8", "errors": "replace"} if text else {}
    process = subprocess.Popen(
        command if isinstance(command, (str, Path)) else [str(word) for word in command],
        env=environment(mode, options, env),
        start_new_session=True,
        **{**pipes, **decoding, **popen},
    )
    with process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def run(command, mode=None, options="", *, input=None, timeout=TIMEOUT, **popen):
    """Runs a command to its end and returns a CompletedProcess. The arguments are start's."""
    with start(command, mode, options, **popen) as process:
        stdout, stderr = process.communicate(input, timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def check_output(command, *arguments, **keywords):
    """Like run, but returns standard output, and fails the test unless the status is 0."""
    result = run(command, *arguments, **keywords)
    if result.returncode != 0:
        raise AssertionError(
            f"{result.args} ended with {result.returncode}\n{result.stdout}{result.stderr}"
        )
    return result.stdout


def poll_until(condition, what="the condition", timeout=30):
    """Calls `condition` until it returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}")
        time.sleep(0.02)
    return value
