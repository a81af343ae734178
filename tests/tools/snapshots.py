"""Writes snapshots from the words of heapward-snapshot(5), sharing no code with the tools.

They hold what no real run gives on demand: odd names, half-written records, damage. Run as a
program, it publishes a file as the stats region of its own process.
"""

import ctypes
import os
import struct
import sys
from pathlib import Path

PROCESS, CLASSES, THREADS, SEGMENTS, PAGES, SITES, DELTAS, FRAMES, MODULES, ERRORS = range(1, 11)
OWNED, ABANDONED, HUGE = 1, 2, 3
GUARD_AFTER, GUARDED = 1, 2
LAYOUTS = {
    PROCESS: "<4I3Q24s8Q256s5Q",
    CLASSES: "<4Q",
    THREADS: "<2I16s2Q24x48Q",
    SEGMENTS: "<4I2Q32x64s",
    PAGES: "<2I4QI2HQ8xQ56x",
    SITES: "<Q2I7QI4x",
    DELTAS: "<2I7Q",
    FRAMES: "<Q",
    MODULES: "<I2B2x3Q32s960s",
    ERRORS: "<2I5Q32s176s48Q",
}
VERSION_1_BYTES = {PROCESS: 384, SITES: 40, DELTAS: 32}
HEADER_BYTES = 576
SLICE = 1 << 16
BASE = 0x7F0000000000
STARTED_NS = 1_700_000_000 * 10**9
CLASS_SIZES = [16 * n for n in range(1, 9)]
CLASS_SIZES += [(4 + n % 4 + 1) << (5 + n // 4) for n in range(37)] + [0, 0, 0]
WORD = (1 << 64) - 1

ODD_NAME = b'=1+2 "q" <b>&\'\\ \x1b[31m\n\xff\xe2\x80\xae; caf\xc3\xa9'
ODD_NAME_SHOWN = '=1+2 "q" <b>&\'\\ \\x1b[31m\\x0a\\xff\\xe2\\x80\\xae; caf\u00e9'


def checksum(data):
    total = 0
    for (word,) in struct.iter_unpack("<Q", data):
        total = ((total ^ word) * 0x9E3779B97F4A7C15 + 1) & WORD
        total ^= total >> 32
    return struct.pack("<Q", total)


def sealed(data):
    """The same bytes with a right checksum."""
    return data[:24] + checksum(data[:24] + bytes(8) + data[32:]) + data[32:]


def patched(data, offset, layout, *values):
    data = bytearray(data)
    struct.pack_into(layout, data, offset, *values)
    return sealed(bytes(data))


def section_entry(kind):
    """Where a section's entry is in the header."""
    return 64 + 32 * (kind - 1)


class Snapshot:
    def __init__(self, command=b"./server --port 80", mode=2, seconds=75, version=2):
        self.command, self.mode, self.seconds = command, mode, seconds
        self.records = {kind: [] for kind in LAYOUTS}
        self.dropped = {}
        self.unlisted = {}
        self.active_bytes = 0
        self.version, self.cause = version, 0
        self.peak_bytes = self.peak_epoch = self.peak_seconds = self.sample_bytes = 0
        self.guard_budget = (0, 0)

    def add(self, kind, *fields):
        self.records[kind].append(struct.pack(LAYOUTS[kind], *fields))
        return len(self.records[kind]) - 1

    def thread(self, tid, name, remote_frees=0, allocations=0):
        self.add(THREADS, 2, tid, name, remote_frees, 0, allocations, *[0] * 47)

    def segment(self, number, state=OWNED, tid=100, slices=96, dirty=()):
        mask = sum(1 << index for index in dirty).to_bytes(64, "little")
        start = BASE + (number << 25)
        return self.add(SEGMENTS, 2, state, tid, 4096, start, slices * SLICE, mask), start

    def page(self, segment, first, size_class, used, *, slices=1, flags=0, remote=0, sequence=2):
        """Each block's request is 8 bytes less than its slot."""
        index, start = segment
        block = CLASS_SIZES[size_class] or slices * SLICE
        single = 0 if CLASS_SIZES[size_class] else block - 8

        def tally(blocks):
            return blocks << 22 | (0 if single else blocks * (block - 8)) << 38

        self.active_bytes += slices * SLICE
        place = (sequence, index, start + first * SLICE, slices * SLICE, block, single)
        counts = (tally(used + remote) + used + remote, tally(remote))
        self.add(PAGES, *place, slices * SLICE // block, size_class, flags, *counts)

    def module(self, path, build_id=b""):
        return 1 + self.add(MODULES, 2, 0, len(build_id), 0, 0x1000, 0x9000, build_id, path)

    def site(self, site_id, frames, blocks, size, *, temporary=0, peak=0, guarded=0, epoch=0):
        first = len(self.records[FRAMES])
        for module, address in frames:
            self.add(FRAMES, module << 48 | address)
        counts = (3 * blocks, 2 * blocks, size, 3 * size + peak, temporary, peak, guarded)
        return self.add(SITES, site_id, first, len(frames), *counts, epoch)

    def delta(self, site, allocations, frees, size, *, temporary=0, peak=0, guarded=0, epoch=0):
        counts = (allocations, frees, size & WORD, max(size, 0), temporary, peak & WORD, guarded)
        self.add(DELTAS, site, epoch, *counts)

    def error(self, kind, summary, frames=()):
        number = len(self.records[ERRORS]) + 1
        stack = [module << 48 | address for module, address in frames]
        stack += [0] * (16 - len(stack))
        facts = (2, 100, number, STARTED_NS, BASE + 24, BASE, 24, kind, summary)
        self.add(ERRORS, *facts, *stack, *stack, *[0] * 16)

    def to_bytes(self, padding=0):
        """`padding` lengthens every record, as a later release may."""
        times = (STARTED_NS, STARTED_NS + self.seconds * 10**9)
        memory = (self.peak_bytes, 1 << 30, self.active_bytes, 0, 1 << 20, 0, 0)
        totals = (9 << 20, b"1.0", *memory, len(self.records[ERRORS]), self.command)
        peak = (self.peak_epoch, self.peak_epoch and STARTED_NS + self.peak_seconds * 10**9)
        later = (*peak, self.sample_bytes, *self.guard_budget)
        self.records[PROCESS], self.records[CLASSES] = [], []
        self.add(PROCESS, 100, self.mode, 4096, self.cause, *times, *totals, *later)
        for index, size in enumerate(CLASS_SIZES):
            self.add(CLASSES, size, 0, *self.unlisted.get(index, (0, 0)))

        table, body = b"", b""
        for kind, records in self.records.items():
            size = struct.calcsize(LAYOUTS[kind])
            size = VERSION_1_BYTES.get(kind, size) if self.version == 1 else size
            counts = (len(records), len(records), self.dropped.get(kind, 0))
            table += struct.pack("<2IQ2IQ", kind, size + padding, HEADER_BYTES + len(body), *counts)
            body += b"".join(record[:size] + b"\xaa" * padding for record in records)
        size = HEADER_BYTES + len(body)
        header = struct.pack("<8s2I2QI28x", b"HEAPWARD", self.version, 1, size, 0, 10)
        return sealed((header + table).ljust(HEADER_BYTES, b"\0") + body)

    def save(self, path):
        Path(path).write_bytes(self.to_bytes())
        return path


def varied(name=None):
    """A heap with every kind of span, of 6,235 blocks. `name` replaces every text in it."""
    heap = Snapshot(name or b"./server --port 80")
    heap.thread(100, name or b"server", allocations=5000)
    heap.thread(101, b"worker", remote_frees=777)
    first = heap.segment(0, dirty=range(8, 12))
    heap.page(first, 0, 0, 4096)
    heap.page(first, 1, 1, 1400, remote=100)
    heap.page(first, 2, 3, 400)
    heap.page(first, 3, 7, 30, flags=GUARD_AFTER)
    heap.page(first, 4, 7, 0)
    heap.page(first, 5, 45, 1, slices=3)
    heap.page(first, 12, 31, 7, flags=GUARDED)
    heap.page(heap.segment(1, ABANDONED, tid=102, slices=32), 2, 3, 300)
    heap.page(heap.segment(2, HUGE, slices=640), 0, 46, 1, slices=640)
    module = heap.module(b"[" + (name or b"program") + b"]")
    heap.site(0, [], 0, 0)
    heap.site(0xAAA, [(module, 0x1100), (module, 0x1200)], 1, 640 * SLICE - 8)
    heap.site(0xBBB, [(module, 0x1300), (module, 0x1200)], 4096, 4096 * 8)
    heap.site(0xCCC, [(0, 0x123456)], 1400, 1400 * 24)
    heap.error(name or b"heap-buffer-overflow", name or b"1 byte past the end", [(module, 0x1400)])
    return heap


def eventful(name=None):
    """The same heap, after one site has made a peak and another has churned."""
    heap = varied(name)
    heap.peak_bytes, heap.peak_epoch, heap.peak_seconds = 131 << 20, 9, 30
    heap.guard_budget = (8 << 20, 1 << 20)
    spike = heap.site(0x111, [(1, 0x1500), (1, 0x1200)], 0, 0, peak=90 << 20, guarded=1, epoch=9)
    heap.delta(spike, 90, 90, 0)
    churn = heap.site(0x222, [(1, 0x1600), (1, 0x1700), (1, 0x1200)], 0, 0, guarded=30)
    heap.delta(churn, 500000, 500000, 0, temporary=500000)
    return heap


def publish(data):
    libc = ctypes.CDLL(None)
    libc.shmat.restype = ctypes.c_void_p
    segment = libc.shmget(0, ctypes.c_size_t(len(data)), 0o1600)
    address = libc.shmat(segment, None, 0)
    libc.shmctl(segment, 0, None)
    data = bytearray(data)
    struct.pack_into("<I", data, HEADER_BYTES, os.getpid())
    ctypes.memmove(address, bytes(data), len(data))


if __name__ == "__main__":
    publish(Path(sys.argv[1]).read_bytes())
    print("ready", flush=True)
    sys.stdin.read()
