"""Core files as targets: from the kernel and from gdb, whole and not."""

import json
import re
import shutil

import support
from patients import GDB, LEAKS, SCRIPT, Case, answer, function_of, heapdump, leaks_of, loads_of
from patients import needs_kernel_cores, patient_program


@support.needs_checks
class CoreCase(Case):
    def check_leaky_core(self, patient, core, totals):
        stats = answer("stats", core)
        self.assertEqual((stats["process"]["pid"], stats["process"]["state"]), (patient.pid, "core"))
        self.assertEqual(stats["totals"]["live_bytes"], totals["live_bytes"])
        self.assertEqual(leaks_of(core), LEAKS)
        verdict = answer("verify", core)
        self.assertEqual((verdict["errors"], verdict["notes"]), ([], []))
        self.assertEqual(verdict["inspection"]["live_blocks"], totals["live_blocks"])
        chain = answer("holders", core, patient.third)["chains"][0]
        self.assertEqual((chain["root"]["name"], chain["length"]), ("registry", 3))


@needs_kernel_cores
class FromKernel(CoreCase):
    def test_every_mode(self):
        for mode in support.MODES:
            with self.subTest(mode):
                patient = self.patient("leaky", mode=mode)
                totals = answer("stats", patient.pid)["totals"]
                self.check_leaky_core(patient, patient.crash(), totals)

    def test_tables_that_have_grown_and_a_private_region(self):
        for options in "", "stats=0":
            core = self.patient("many", "3000", mode="guard", options=options).crash()
            pages = [page for each in answer("map", core)["segments"] for page in each["pages"]]
            self.assertEqual(sum(page["used"] for page in pages), 3000)

    def test_the_report_that_killed_it(self):
        core = self.patient("twice_freed").crash()
        self.assertRegex(heapdump(core).stdout, r"(?s)core: Aborted.*Error 1: double-free.*twice_freed")
        self.assertEqual(answer("stats", core)["process"]["cause"], "error")
        if support.HAVE_NCURSES:
            self.assertIn("double-free", support.check_output([support.HEAPTOP, "-b", core]))

    def test_the_block_whose_free_killed_it(self):
        for mode in support.MODES:
            with self.subTest(mode):
                patient = self.patient("fatal", mode=mode)
                core = patient.crash()
                (error,) = answer("verify", core, status=1)["errors"]
                self.assertEqual(error["block"]["address"], patient.overflowed)
                block = answer("block", core, patient.overflowed)["block"]
                self.assertEqual((block["state"], block["size"]), ("live", 13))

    def test_report_page_has_the_leaks(self):
        page = heapdump("report", self.patient("leaky").crash()).stdout
        data = json.loads(re.search(r'<script id="data".*?>(.*?)</script>', page, re.S)[1])
        self.assertEqual(sum(site["leaked"] for site in data["programs"][0]["sites"]), 1120)

    def test_cut_short(self):
        core = self.patient("sound").crash()
        size = core.stat().st_size
        with open(core, "r+b") as file:
            file.truncate(size - 40000)
            self.assertRegex(answer("stats", core)["notes"][0], "cut short after")
            self.assertEqual(answer("verify", core)["errors"], [])
            for length in size * 9 // 10, size // 2, 5000, 100, 20:
                file.truncate(length)
                result = heapdump("leaks", core)
                self.assert_refused(result, "cut short")

    def test_another_build(self):
        core = self.patient("leaky").crash()
        core.write_bytes(re.sub(rb"(HWANCHOR)\d\.\d", rb"\g<1>0.1", core.read_bytes()))
        self.assert_refused(heapdump("leaks", core), r"another build of Heapward, 0\.1")
        self.assertEqual(function_of(answer("sites", core)["sites"][0]), "sound")

    def test_without_its_program(self):
        patient = self.patient("leaky", program=shutil.copy(patient_program(), self.folder))
        (self.folder / "patient").unlink()
        leaks = answer("leaks", patient.crash(), status=1)
        self.assertEqual(leaks["leaked"]["direct_bytes"], 1048)
        self.assertRegex(leaks["notes"][0], "patient is missing")

    def test_not_under_heapward(self):
        self.assert_refused(heapdump(self.patient("sound", mode=None).crash()), "did not run under")

    def test_compressed_or_piped(self):
        for magic, unpacker in (b"\x28\xb5\x2f\xfd", "zstd"), (b"\x04\x22\x4d\x18", "lz4"):
            (self.folder / "packed").write_bytes(magic + bytes(100))
            self.assert_refused(heapdump("verify", self.folder / "packed"), f"with: {unpacker} -dc")
        self.assert_refused(heapdump("stats", "-", input="\x7fELF"), "cannot be read from a pipe")

    def test_blocks_that_were_kept_out_are_no_leaks(self):
        patient = self.patient("sound")
        core = patient.crash()
        data = bytearray(core.read_bytes())
        huge = int(patient.huge, 16)
        offset, address, size = next(load for load in loads_of(data) if 0 <= huge - load[1] < load[2])
        entry = data.index(offset.to_bytes(8, "little") + address.to_bytes(8, "little"))
        data[entry + 24 : entry + 32] = bytes(8)
        core.write_bytes(data)
        self.assert_refused(heapdump("leaks", core), r"lacks the contents of \d+ live block")
        self.assertRegex(answer("verify", core)["notes"][0], "lacks the contents of")

    def test_corrupt(self):
        self.assertGreater(len(self.check_corrupt_cores("debug", rounds=25)), 1)


@support.needs_program("gdb")
class FromGdb(CoreCase):
    def test_every_mode(self):
        for mode in support.MODES:
            with self.subTest(mode):
                patient = self.patient("leaky", mode=mode)
                totals = answer("stats", patient.pid)["totals"]
                self.check_leaky_core(patient, patient.gcore(), totals)

    def test_more_guarded_blocks_than_gcore_can_read(self):
        patient = self.patient("many", "9000", mode="guard")
        verdict = answer("verify", core := patient.gcore())
        self.assertEqual(verdict["errors"], [])
        # Older kernels have no markers, and a newer gdb may step over them.
        if verdict["inspection"]["missing_blocks"]:
            self.assert_refused(heapdump("leaks", core), "use 'heapward core FILE' in gdb")
        core = patient.gcore("heapward core")
        self.assertEqual(sum(leak[2] for leak in leaks_of(core)), 4500)
        commands = ["-ex", "heapward block registry->next", "-ex", "heapward verify"]
        output = support.check_output([*GDB, "-x", SCRIPT, *commands, patient_program(), core])
        self.assertIn("is the start of a live 24-byte block", output)
        self.assertIn("No damage in 9,000 live blocks", output)
