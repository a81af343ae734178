"""Limits that all the programs of a machine share. Each test sets them in namespaces of its own."""

import re
import tempfile
import unittest

import support

MIB = 1 << 20
ALONE = ["unshare", "--user", "--map-root-user", "--ipc", "--mount"]
# Starts a preloaded program that waits, and returns once it has reached main.
PRELUDE = """
start() {
    exec {from}< <(LD_PRELOAD=$LIBRARY exec sh -c 'echo $$; read line' <&$never)
    read -r pid <&$from
}
exec {never}<&0
"""


def shell(script, mode=support.MODES[-1], unshare=ALONE):
    """Returns the output of a bash script, with its errors."""
    env = {"LIBRARY": support.LIBRARY, "HEAPDUMP": support.HEAPDUMP}
    env["HEAPWARD_OPTIONS"] = f"mode={mode}"
    command = [*unshare, "bash", "-c", f"{PRELUDE}{{ {script}\n}} 2>&1"]
    # A pipe would stay open in the programs that wait.
    with tempfile.TemporaryFile("w+") as output:
        with support.start(command, env=env, stdout=output) as process:
            process.wait(support.TIMEOUT)
        output.seek(0)
        return output.read()


def can(script, unshare=ALONE):
    return support.run([*unshare, "sh", "-c", script]).returncode == 0


def segment_sizes(output):
    return [int(size) for size in re.findall(r"(?m)^ +0 +\d+ +\d+ +(\d+) ", output)]


def mappings(smaps):
    """The size and flags of each that is anonymous or a segment."""
    pattern = r"(?ms)^(\w+)-(\w+) (?:\S+ ){4} *(?:/SYSV[^\n]*)?$.*?^VmFlags:(.*?)$"
    return [(int(b, 16) - int(a, 16), flags.split()) for a, b, flags in re.findall(pattern, smaps)]


@support.needs_program("unshare")
@support.needs_program("ipcmk")
class SharedLimits(unittest.TestCase):
    def setUp(self):
        if not can("echo 9 > /proc/sys/kernel/shmmni"):
            self.skipTest("this system allows no namespaces")

    def test_half_of_the_segments_stay_free(self):
        output = shell("""echo 16 > /proc/sys/kernel/shmmni
            for i in {1..20}; do start; done
            cat /proc/sysvipc/shm
            $HEAPDUMP stats $pid
            for i in {1..8}; do ipcmk -M 4096; done""")
        self.assertEqual(len(segment_sizes(output)), 8)
        self.assertIn("half of kernel.shmmni (16)", output)
        self.assertEqual(output.count("Shared memory id"), 8)

    def test_forked_children_leave_them_too(self):
        output = shell("""echo 16 > /proc/sys/kernel/shmmni
            LD_PRELOAD=$LIBRARY bash -c 'deeper() {
                if (($1)); then (deeper $(($1 - 1))); :; else echo "$(</proc/sysvipc/shm)"; fi
            }; deeper 20'""")
        self.assertEqual(len(segment_sizes(output)), 8)

    @support.needs_checks  # without them, half of the tables are left out
    def test_the_region_shrinks_to_shmmax(self):
        script = """echo {} > /proc/sys/kernel/shmmax
            start; cat /proc/sysvipc/shm; $HEAPDUMP stats --format json $pid"""
        for limit in 32 * MIB, 2 * MIB:
            output = shell(script.format(limit))
            self.assertTrue(limit * 0.9 < segment_sizes(output)[0] <= limit, output)
            self.assertIn('"live_blocks"', output)
        self.assertIn("kernel.shmmax is 65536 bytes", shell(script.format(65536)))

    @support.needs_checks
    def test_half_of_shmall_stays_free(self):
        output = shell("""echo $((16 * 1048576 / $(getconf PAGESIZE))) > /proc/sys/kernel/shmall
            for i in {1..10}; do start; done
            cat /proc/sysvipc/shm
            $HEAPDUMP stats $pid""")
        self.assertTrue(6 * MIB < sum(segment_sizes(output)) <= 8 * MIB, output)
        self.assertIn("half of kernel.shmall", output)

    def test_little_is_reserved_under_strict_overcommit(self):
        """The kernel has one setting for the machine, so the library is only told of it."""
        for mode in support.MODES:
            output = shell(
                """mount -t tmpfs none /proc/sys/vm; echo 2 > /proc/sys/vm/overcommit_memory
                start; cat /proc/$pid/smaps""",
                mode,
            )
            charged = sum(size for size, flags in mappings(output) if "wr" in flags)
            self.assertTrue(8 * MIB < charged < 40 * MIB, charged)

    def test_no_sparse_table_is_left_to_the_default_for_huge_pages(self):
        for mode in support.MODES:
            found = mappings(shell("start; cat /proc/$pid/smaps", mode))
            big = [flags for size, flags in found if size >= 2 * MIB]
            self.assertGreaterEqual(len(big), 2)
            self.assertEqual([flags for flags in big if "nh" not in flags], [])

    def test_a_hidden_process_is_not_called_missing(self):
        unshare = ["unshare", "--pid", "--fork", "--mount"]
        hide = "mount -t proc -o hidepid=2 proc /proc"
        nobody = "setpriv --reuid=65534 --regid=65534 --clear-groups"
        if not can(f"{hide} && {nobody} {support.HEAPDUMP} --version", unshare):
            self.skipTest("this needs root, and a build that others may run")
        output = shell(f"{hide}; start; {nobody} $HEAPDUMP stats $pid", unshare=unshare)
        self.assertIn("hidepid", output)
