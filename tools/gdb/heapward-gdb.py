"""Heapward's commands for gdb. Load them with `source`, here or in ~/.gdbinit.

They run heapdump on the live process or the core, and call nothing in the program.
"""

import os
import re
import shutil
import struct
import subprocess
from typing import BinaryIO, Iterator, Optional, Tuple

import gdb

SCRIPT_FOLDER = os.path.dirname(os.path.realpath(__file__))
# gdb reads a mapping in pieces of this size, and gives up at the first that fails.
PIECE_BYTES = 1 << 20


def find_heapdump() -> str:
    """The one that was built or installed with this script comes before the PATH."""
    places = [SCRIPT_FOLDER, os.path.join(SCRIPT_FOLDER, "..", "..", "bin")]
    found = shutil.which("heapdump", path=os.pathsep.join(places)) or shutil.which("heapdump")
    if not found:
        raise gdb.GdbError("heapdump is not on the PATH.")
    return found


def core_path() -> Optional[str]:
    target = gdb.execute("info target", to_string=True)
    found = re.search(r"^Local core dump file:\s+`(.*)',\s+file type", target, re.MULTILINE)
    return os.path.abspath(found[1]) if found else None


def open_memory() -> BinaryIO:
    """Under Yama, gdb may do this and heapdump may not."""
    inferior = gdb.selected_inferior()
    if not inferior.pid:
        raise gdb.GdbError("There is no process and no core; start the program or load one.")
    connection = getattr(inferior, "connection", None)
    if connection and connection.type != "native":
        raise gdb.GdbError("This needs a process on this machine.")
    try:
        return open(f"/proc/{gdb.selected_thread().ptid[1] or inferior.pid}/mem", "rb", buffering=0)
    except OSError as error:
        raise gdb.GdbError(f"Cannot open the program's memory: {error.strerror}.") from None


def run_heapdump(command: str, *operands: str) -> None:
    def run(target: str, *descriptors: int) -> "subprocess.CompletedProcess[str]":
        settings = {"HEAPWARD_MEMORY_FD": str(number) for number in descriptors}
        return subprocess.run(
            [find_heapdump(), command, target, *operands],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={**os.environ, **settings},
            pass_fds=descriptors,
        )

    core = core_path()
    if core:
        result = run(core)
    else:
        with open_memory() as memory:
            result = run(str(gdb.selected_inferior().pid), memory.fileno())
    gdb.write(result.stdout)
    if result.stderr:
        raise gdb.GdbError(result.stderr.strip())


def address_of(expression: str) -> int:
    """What can be an address stands for itself, and any other object for where it is."""
    if not expression:
        raise gdb.GdbError("Give a pointer or an address, as in: heapward block node->next")
    try:
        value = gdb.parse_and_eval(expression)
        if value.type.strip_typedefs().code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF):
            value = value.referenced_value()
        kind = value.type.strip_typedefs()
        is_number = kind.code == gdb.TYPE_CODE_INT and (kind.sizeof == 8 or value.address is None)
        if kind.code != gdb.TYPE_CODE_PTR and not is_number:
            value = value.address
        if value is None:
            raise gdb.GdbError(f"{expression} is no pointer, and has no address.")
        return int(value) % (1 << 64)
    except gdb.error as error:
        raise gdb.GdbError(str(error)) from None


def loads_of(core: BinaryIO) -> Iterator[Tuple[int, int, int]]:
    """The offset in the file, the address and the size of each writable mapping."""
    load, writable = 1, 2
    table, entry_bytes, count = struct.unpack("<32xQ14xHH", core.read(58))
    core.seek(table)
    entries = core.read(entry_bytes * count)
    for at in range(0, len(entries), entry_bytes):
        kind, flags, offset, address, size = struct.unpack_from("<IIQQ8xQ", entries, at)
        if kind == load and flags & writable:
            yield offset, address, size


def copy_around_guards(memory: int, core: int, offset: int, address: int, size: int) -> None:
    done, is_lost = 0, False
    while done < size:
        wanted = min(size - done, PIECE_BYTES)
        try:
            data = os.pread(memory, wanted, address + done)
        except OSError:
            data = b""
        is_lost = is_lost or len(data) < wanted
        if is_lost and data.strip(b"\0"):
            os.pwrite(core, data, offset + done)
        done += len(data) or os.sysconf("SC_PAGE_SIZE")


class Heapward(gdb.Command):
    """Ask Heapward about the heap of the process or the core."""

    def __init__(self) -> None:
        super().__init__("heapward", gdb.COMMAND_DATA, gdb.COMPLETE_COMMAND, prefix=True)


class Block(gdb.Command):
    """Show the heap block that holds an address: its state, size, stacks and first bytes.
    Usage: heapward block EXPRESSION"""

    def __init__(self) -> None:
        super().__init__("heapward block", gdb.COMMAND_DATA, gdb.COMPLETE_EXPRESSION)

    def invoke(self, argument: str, from_tty: bool) -> None:
        run_heapdump("block", hex(address_of(argument)))


class Verify(gdb.Command):
    """Report every damaged canary, poison and link in the heap.
    Usage: heapward verify"""

    def __init__(self) -> None:
        super().__init__("heapward verify", gdb.COMMAND_DATA, gdb.COMPLETE_NONE)

    def invoke(self, argument: str, from_tty: bool) -> None:
        run_heapdump("verify")


class Core(gdb.Command):
    """Save a core as gcore does, but with the guarded blocks that gcore cannot read.
    Usage: heapward core FILE"""

    def __init__(self) -> None:
        super().__init__("heapward core", gdb.COMMAND_FILES, gdb.COMPLETE_FILENAME)

    def invoke(self, argument: str, from_tty: bool) -> None:
        if not argument:
            raise gdb.GdbError("Give a file name, as in: heapward core server.core")
        path = os.path.expanduser(argument)
        with open_memory() as memory:
            try:
                # Its warnings are about the very pages that are filled in next.
                gdb.execute(f"generate-core-file {path}", to_string=True)
                with open(path, "r+b") as core:
                    for load in loads_of(core):
                        copy_around_guards(memory.fileno(), core.fileno(), *load)
            except (gdb.error, OSError) as error:
                raise gdb.GdbError(f"Cannot save {path}: {error}") from None
        gdb.write(f"Saved {path}\n")


for each_command in Heapward, Block, Verify, Core:
    each_command()
