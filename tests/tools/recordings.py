"""Writes recordings from the words of heapward-snapshot(5), sharing no code with the tools."""

import struct
import zlib

import snapshots
import support
from snapshots import STARTED_NS, checksum

DEFLATED, IN_FULL, EXITED, REPLACED = 1, 2, 4, 8
HAVE_ZLIB = "HAVE_ZLIB 1" in (support.BUILD_DIR / "config.h").read_text()
VARIED_LIVE_BYTES = 42306088


class Recording:
    def __init__(self, deflated=HAVE_ZLIB):
        self.deflated, self.moments = deflated, []

    def add(self, program, heap, live_bytes, flags=0):
        heap.cause = 2 if flags & (EXITED | REPLACED) else 0
        snapshot = heap.to_bytes()
        packed = zlib.compress(snapshot) if self.deflated else snapshot
        padded = packed + bytes(-len(packed) % 8)
        peak_ns = heap.peak_epoch and STARTED_NS + heap.peak_seconds * 10**9
        facts = (program, STARTED_NS + heap.seconds * 10**9, live_bytes, heap.peak_bytes, peak_ns)
        flags |= DEFLATED * self.deflated
        header = struct.pack("<4sI7Q", b"MMNT", flags, *facts, len(snapshot), len(packed))
        header += checksum(padded)
        self.moments.append(header + checksum(header) + padded)

    def to_bytes(self, version=1, dropped=0):
        return struct.pack("<8s2I", b"heapward", version, dropped) + b"".join(self.moments)


def spiked(name=None, **keywords):
    """A server whose peak, at 30 s, falls between its four samples, and a small helper."""
    recording = Recording(**keywords)
    recording.add(1, snapshots.Snapshot(name or b"./server --port 80", seconds=10), 0)
    for seconds, make, flags in (
        (20, snapshots.varied, 0),
        (40, snapshots.eventful, 0),
        (75, snapshots.eventful, EXITED),
    ):
        heap = make(name)
        heap.seconds = seconds
        recording.add(1, heap, VARIED_LIVE_BYTES, flags)
        if seconds == 20:
            recording.add(2, snapshots.Snapshot(name or b"./helper", seconds=25), 0, REPLACED)
    return recording
