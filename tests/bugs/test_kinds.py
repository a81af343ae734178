"""Each kind of bug, in each mode, on blocks of every origin and size.

Each origin meets one size and each size several origins. HEAPWARD_ALL_PAIRS=1 tries every pair.
"""

import itertools
import os
import signal
import unittest

import support

ORIGINS = """malloc calloc grown grown-a-little shrunk shrunk-a-little reallocarray strdup memalign
    aligned_alloc posix_memalign valloc pvalloc new new-array aligned-new ended-thread other-thread
    parent""".split()
SIZES = (0, 1, 13, 32, 1024, 4096, 40_000, 1 << 20, 40_000_000)
WIDELY_ALIGNED = ("memalign", "aligned_alloc", "posix_memalign", "valloc", "aligned-new")
NEVER_EMPTY = ("grown", "grown-a-little", "shrunk", "shrunk-a-little", "reallocarray", "strdup")

SECURE_UP, DEBUG_UP, GUARD = ("secure", "debug", "guard"), ("debug", "guard"), ("guard",)


def blocks(turn):
    if os.environ.get("HEAPWARD_ALL_PAIRS"):
        pairs = itertools.product(ORIGINS, SIZES)
    else:
        pairs = zip(ORIGINS, itertools.islice(itertools.cycle(SIZES), turn, None))
    for origin, size in pairs:
        if origin == "pvalloc":
            size += -size % os.sysconf("SC_PAGESIZE")
        yield origin, max(size, 1) if origin in NEVER_EMPTY else size


def build(bug):
    stage = support.compile_program("tests/bugs/kinds/stage.cc", "-std=c++17", "-c")
    return support.compile_program(f"tests/bugs/kinds/{bug}.c", stage, "-lstdc++")


@support.needs_checks
class Kinds(unittest.TestCase):
    def check(self, bug, kind, sentence, *, caught, stopped, applies=lambda origin, size: True):
        program = build(bug)
        settings = [(mode, support.NO_SAMPLING) for mode in caught]
        settings += [("debug", ""), ("secure", "")]
        for turn, (mode, options) in enumerate(settings, len(bug)):
            for origin, size in blocks(turn):
                if not applies(origin, size):
                    continue
                with self.subTest(mode=mode, options=options, origin=origin, size=size):
                    result = support.run([program, origin, size], mode, f"symbolize=0:{options}")
                    if mode not in caught and mode == "secure" and not result.stderr:
                        continue  # its budget has little room for big blocks
                    self.assertRegex(result.stderr, f"^==[0-9]+== heapward: ERROR: {kind}")
                    self.assertRegex(result.stderr, sentence.format(size=size))
                    self.assertIn("The block was allocated", result.stderr)
                    self.assertTrue(", site " in result.stderr or mode == "secure")
                    self.assertEqual(result.returncode, -signal.SIGABRT)
                    # By default, the first block of a stack is guarded.
                    if (mode if options or mode == "secure" else "guard") in stopped:
                        self.assertEqual(result.stdout, "")

    def check_overflow(self, bug, **where):
        sentence = "(written|write) 0 bytes after the end of an? {size}-byte block"
        self.check(bug, "heap-buffer-overflow", sentence, caught=SECURE_UP, **where)

    def test_overflow(self):
        self.check_overflow("overflow", stopped=())

    def test_overflow_never_freed(self):
        self.check_overflow("overflow_never_freed", stopped=())

    def test_overflow_by_memset(self):
        self.check_overflow("overflow_by_memset", stopped=DEBUG_UP)

    def test_overflow_read(self):
        self.check(
            "overflow_read", "heap-buffer-overflow", "read .* after the end of an? {size}-byte",
            caught=GUARD, stopped=GUARD, applies=lambda origin, size: origin not in WIDELY_ALIGNED,
        )

    def test_underflow(self):
        sentence = "1 byte before the start of an? {size}-byte block"
        self.check("underflow", "heap-buffer-underflow", sentence, caught=DEBUG_UP, stopped=())

    def test_write_after_free(self):
        self.check(
            "write_after_free", "heap-use-after-free", "(written|write) .* a freed {size}-byte",
            caught=DEBUG_UP, stopped=GUARD,
        )

    def test_read_after_free(self):
        self.check(
            "read_after_free", "heap-use-after-free", "read .* a freed {size}-byte block",
            caught=GUARD, stopped=GUARD,
        )

    def test_double_free(self):
        sentence = "called on an? ({size}-byte )?block that was already freed"
        self.check("double_free", "double-free", sentence, caught=SECURE_UP, stopped=SECURE_UP)

    def test_interior_free(self):
        sentence = "called on a pointer .* an? {size}-byte block"
        self.check("interior_free", "invalid-free", sentence, caught=SECURE_UP, stopped=SECURE_UP)
