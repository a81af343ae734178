"""heapdump block, verify, leaks, holders and pinned sites, on live processes."""

import os
import re
import shutil
import signal
import subprocess
import unittest
from pathlib import Path

import support
from patients import GDB, LEAKS, SCRIPT, Case, answer, function_of, heapdump, leaks_of
from patients import patient_program

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}


@support.needs_checks
class Questions(Case):
    def test_leaks_in_every_mode_and_the_process_is_unharmed(self):
        for mode in support.MODES:
            with self.subTest(mode):
                patient = self.patient("leaky", mode=mode)
                self.assertEqual(leaks_of(patient.pid), LEAKS)
                self.assertEqual(answer("verify", patient.pid)["errors"], [])
                self.assertEqual(patient.finish(), 0)

    def test_leaks_as_text(self):
        result = heapdump("leaks", self.patient("leaky").pid, "--filter", "lose_list")
        self.assertRegex(result.stdout, r"\ADirect leak of 48 bytes in 1 block at 0x.*\n.*lose_list")
        self.assertIn("1,120 bytes in 14 blocks leaked, of which 72 bytes in 3", result.stdout)
        self.assertRegex(result.stdout, r"paused for \d+\.\d ms")
        result = heapdump("leaks", self.patient("sound").pid)
        self.assertEqual((result.returncode, result.stdout[:14]), (0, "No leaks among"))

    def test_block(self):
        for mode in support.MODES:
            with self.subTest(mode):
                patient = self.patient("sound", mode=mode)
                block = answer("block", patient.pid, hex(int(patient.last, 16) + 9))["block"]
                facts = block["address"], block["size"], block["state"], function_of(block)
                self.assertEqual(facts, (patient.last, 24, "live", "new_node"))
                self.assertTrue(bytes.fromhex(block["bytes"]).startswith(b"the last\033[2J"))
                block = answer("block", patient.pid, patient.freed)["block"]
                self.assertEqual((block["size"], block["state"]), (1500, "freed"))
        self.assertEqual(function_of(block, "freed_frames"), "release")
        self.assertIn("|the last.[2J....|", heapdump("block", patient.pid, patient.last).stdout)
        text = heapdump("block", patient.pid, hex(int(patient.huge, 16) + 2000000)).stdout
        self.assertIn("2,000,000 bytes inside a live 3145728-byte block", text)
        for address in "0x10", "ffffffffffffffff":
            nothing = answer("block", patient.pid, address, status=1)
            self.assertEqual((nothing["block"], nothing["in_heap"]), (None, False))
        self.assertEqual(heapdump("block", patient.pid, "-1").returncode, 2)
        self.assertIn("'main' is not an address", heapdump("block", patient.pid, "main").stderr)

    def test_verify_finds_each_kind(self):
        for mode, link_kind in ("secure", "free-list-corruption"), ("debug", "heap-use-after-free"):
            with self.subTest(mode):
                patient = self.patient("damaged", mode=mode, options=support.NO_SAMPLING)
                errors = answer("verify", patient.pid, status=1)["errors"]
                expected = {patient.link: link_kind, patient.poison: "heap-use-after-free"}
                expected |= dict.fromkeys([patient.overflowed, patient.large], "heap-buffer-overflow")
                found = [(error["block"]["address"], error["kind"]) for error in errors]
                self.assertCountEqual(found, expected.items())
        text = heapdump("verify", patient.pid).stdout
        self.assertIn(f"=={patient.pid}== heapward: ERROR: heap-buffer-overflow\n1 byte written", text)
        self.assertIn("be[78]", text)
        patient = self.patient("damaged", "1", mode="guard")
        self.assertEqual(len(answer("verify", patient.pid, status=1)["errors"]), 2)

    def test_verify_counts_writes_and_not_blocks(self):
        for mode in "secure", "debug":
            with self.subTest(mode):
                patient = self.patient("neighbours", mode=mode, options=support.NO_SAMPLING)
                self.assertEqual(len(answer("verify", patient.pid, status=1)["errors"]), 200)
                patient = self.patient("flood", mode=mode, options=support.NO_SAMPLING)
                (error,) = answer("verify", patient.pid, status=1)["errors"]
                self.assertEqual(error["block"]["address"], patient.source)

    def test_holders_of_an_address(self):
        patient = self.patient("leaky")

        def chain_to(address):
            return answer("holders", patient.pid, address)["chains"][0]

        chain = chain_to(patient.third)
        self.assertEqual((chain["root"]["kind"], chain["root"]["name"]), ("global", "registry"))
        self.assertEqual([link["pointer_offset"] for link in chain["links"]], [None, 16, 16])
        self.assertEqual(chain["links"][-1]["address"], patient.third)
        chain = chain_to(patient.last[2:])
        self.assertEqual((chain["length"], len(chain["links"])), (100, 32))
        self.assertIn("... 96 more blocks ...", heapdump("holders", patient.pid, patient.last).stdout)
        root = chain_to(patient.on_stack)["root"]
        self.assertEqual((root["kind"], root["tid"]), ("stack", int(patient.holder)))
        chain = chain_to(patient.behind_huge)
        self.assertEqual(chain["root"]["kind"], "mapping")
        self.assertEqual(chain["links"][1]["pointer_offset"], 2400000)
        self.assertIn("this is a leak", heapdump("holders", patient.pid, patient.lost).stdout)
        self.assertEqual(answer("holders", patient.pid, patient.freed, status=1)["chains"], [])

    def test_holders_of_a_site(self):
        patient = self.patient("sound")
        (site,) = answer("sites", patient.pid, "--filter", "fill_table")["sites"]
        chain = answer("holders", patient.pid, site["id"])["chains"][0]
        self.assertEqual((chain["root"]["name"], chain["held_blocks"]), ("table", 50))
        self.assert_refused(heapdump("holders", patient.pid, "0123456789ab"), "no live block")

    def test_pinned(self):
        for mode, options in ("secure", ""), ("secure", "profile_bytes=0"), ("debug", ""):
            with self.subTest(mode=mode, options=options):
                patient = self.patient("sparse", mode=mode, options=options)
                first, *others = answer("sites", patient.pid, "--sort", "pinned")["sites"]
                self.assertEqual((function_of(first), first["live_blocks"]), ("make_survivor", 400))
                # Some blocks are guarded or sampled, and so are elsewhere.
                self.assertTrue(16000 * 256 < first["pinned_bytes"] <= 19600 * 320, first)
                self.assertLess(sum(site["pinned_bytes"] for site in others), 100000)


class Manners(Case):
    def test_threads_inside_the_allocator_give_no_false_finding(self):
        self.check_busy_heap(rounds=3)

    def test_killing_the_tool_or_its_helper_lets_the_process_go(self):
        patient = self.patient("many", "1000000", mode="secure")
        for whole_family in False, True:
            with support.start([support.HEAPDUMP, "leaks", patient.pid]) as tool:
                while "t" not in patient.states() and tool.poll() is None:
                    continue
                if whole_family and tool.poll() is None:
                    with open(f"/proc/{tool.pid}/task/{tool.pid}/children") as children:
                        for child in children.read().split():
                            os.kill(int(child), signal.SIGKILL)
            support.poll_until(lambda: patient.states() == {"S"})
        self.assertEqual(patient.finish(), 0)

    def test_frames_below_a_handler_still_count(self):
        self.assertEqual(answer("leaks", self.patient("in_handler").pid)["leaks"], [])

    @support.needs_checks
    def test_a_process_that_forks_gives_up_the_mappings_for_gcore(self):
        def mappings(forks):
            patient = self.patient("forking", forks, mode="guard")
            return Path(f"/proc/{patient.pid}/maps").read_text().count("\n")

        if [int(part) for part in re.findall(r"\d+", os.uname().release)[:2]] < [6, 13]:
            self.skipTest("no guard markers")
        self.assertGreater(mappings("1") - mappings("9"), 300)

    def test_a_stopped_process_stays_stopped(self):
        patient = self.patient("sound")
        patient.process.send_signal(signal.SIGSTOP)
        support.poll_until(lambda: patient.states() == {"T"})
        self.assertEqual(answer("leaks", patient.pid)["leaks"], [])
        support.poll_until(lambda: patient.states() == {"T"})

    @support.needs_checks
    @support.needs_program("setarch")
    def test_both_sides_at_the_same_addresses(self):
        fixed = ["setarch", "-R"]
        if support.run([*fixed, "true"]).returncode != 0:
            self.skipTest("addresses cannot be fixed")
        patient = self.patient("leaky", before=fixed)
        for limit in "", "ulimit -s 8192;":
            command = ["sh", "-c", f'{limit} exec "$@"', "sh", *fixed, support.HEAPDUMP]
            result = support.run([*command, "leaks", patient.pid])
            self.assertIn("1,120 bytes in 14 blocks leaked", result.stdout, result.stderr)

    def test_progress_on_a_terminal(self):
        patient = self.patient("many", "600000", mode="secure")
        ours, theirs = os.openpty()
        self.addCleanup(os.close, ours)
        result = heapdump("leaks", patient.pid, stderr=theirs)
        os.close(theirs)
        self.assertIn("in 300,000 blocks leaked", result.stdout)
        self.assertRegex(os.read(ours, 4096), rb"reading the blocks, [1-9]\d%")

    def test_a_snapshot_has_no_blocks(self):
        snapshot = support.SOURCE_DIR / "tests/tools/version-2.snapshot"
        self.assert_refused(heapdump("leaks", snapshot), "give a process id or a core file")

    @unittest.skipUnless(os.geteuid() == 0, "needs two users")
    def test_another_user(self):
        self.folder.chmod(0o755)
        tool = shutil.copy(support.HEAPDUMP, self.folder)
        result = support.run([tool, "leaks", self.patient("sound").pid], **NOBODY)
        self.assert_refused(result, "run this as its user or as root")


@support.needs_checks
@support.needs_program("gdb")
class Debugger(Case):
    def test_script_on_a_live_program(self):
        wrapper = f"env LD_PRELOAD={support.LIBRARY} HEAPWARD_OPTIONS={support.NO_SAMPLING}"
        commands = [f"set exec-wrapper {wrapper}", "heapward verify", "break wipe", "run damaged"]
        commands += ["heapward block 'damaged'::blocks[0] + 2", "heapward block nothing"]
        commands += ["heapward block 'damaged'::blocks[3][5]", "heapward verify"]
        commands += [f"python gdb.execute(f'shell {support.HEAPDUMP} leaks {{gdb.selected_inferior().pid}}')"]
        command = [*GDB, "-x", SCRIPT, *(f"-ex={line}" for line in commands), patient_program()]
        output = support.run(command, stderr=subprocess.STDOUT).stdout
        self.assertIn("There is no process and no core", output)
        self.assertIn("is 2 bytes inside a live 13-byte block", output)
        self.assertIn('No symbol "nothing"', output)
        self.assertIn("is 5 bytes inside a live 100001-byte block", output)
        self.assertIn("4 errors in", output)
        self.assertIn("is being traced by process", output)
        self.assertNotIn("Python Exception", output)
