"""The release tarball, installed under an odd prefix, with its source gone, for an ordinary user.

It builds everything again, so it runs in `make check-install` and not in `make check`.
"""

import json
import os
import shlex
import shutil
import tarfile
import tempfile
import unittest
from pathlib import Path

import support

NOBODY = 65534
ORDINARY_USER = {"cwd": "/"}
if os.getuid() == 0:
    ORDINARY_USER.update(user=NOBODY, group=NOBODY, extra_groups=[])
EXAMPLE = support.SOURCE_DIR / "examples/use_after_free.c"


def make(folder, *arguments):
    command = ["make", f"-j{os.cpu_count()}", "-C", folder, *arguments]
    support.check_output(command, env={"MAKEFLAGS": ""}, timeout=500)


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


class Install(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.scratch = Path(tempfile.mkdtemp())
        cls.addClassCleanup(shutil.rmtree, cls.scratch)
        cls.scratch.chmod(0o755)
        os.umask(0o022)
        cls.prefix = cls.scratch / "any/prefix-1"
        cls.source, cls.hidden = cls.scratch / "release", cls.scratch / "hidden"

        make(support.BUILD_DIR, "dist", "distdir=release")
        shutil.move(support.BUILD_DIR / "release.tar.gz", cls.scratch)
        support.check_output(["tar", "xf", "release.tar.gz"], cwd=cls.scratch)

        # In the source tree and with clang, because the main build is neither.
        configure = ["./configure", f"--prefix={cls.prefix}", f"--libdir={cls.prefix}/lib/arch"]
        configure += ["CC=clang"] if shutil.which("clang") else []
        # These only save time.
        configure += ["--disable-dependency-tracking", "CFLAGS=-O2", "FUZZ_CC=none"]
        support.check_output(["sh", *configure], cwd=cls.source, env={"CONFIG_SHELL": "/bin/sh"})
        make(cls.source, "install")
        cls.source.rename(cls.hidden)

    def tool(self, name, *arguments):
        return support.check_output([self.prefix / "bin" / name, *arguments], **ORDINARY_USER)

    def compile_example(self, name, *flags):
        support.check_output([*support.CC, "-g", "-o", self.scratch / name, EXAMPLE, *flags])
        return self.scratch / name

    def assert_reports_example(self, command):
        result = support.run(command, **ORDINARY_USER)
        self.assertNotEqual(result.returncode, 0)
        self.assertIn("heapward: ERROR: heap-use-after-free", result.stderr)
        self.assertRegex(result.stderr, r"add_item .*use_after_free\.c:\d+")

    @unittest.skipUnless((support.SOURCE_DIR / ".git").exists(), "not a git clone")
    def test_tarball_has_every_file(self):
        tracked = support.check_output(["git", "ls-files"], cwd=support.SOURCE_DIR).splitlines()
        with tarfile.open(self.scratch / "release.tar.gz") as tarball:
            packed = {name.partition("/")[2] for name in tarball.getnames()}
        self.assertEqual(sorted(set(tracked) - packed - {".gitignore"}), [])

    @support.needs_libdw
    def test_launcher_reports_file_and_line(self):
        self.assert_reports_example([self.prefix / "bin/heapward", self.compile_example("plain")])

    @support.needs_libdw
    def test_program_linked_through_pkg_config_reports_file_and_line(self):
        libdir = self.prefix / "lib/arch"
        flags = support.check_output(
            ["pkg-config", "--cflags", "--libs", "heapward"],
            env={"PKG_CONFIG_PATH": f"{libdir}/pkgconfig"},
        )
        linked = self.compile_example("linked", *shlex.split(flags), f"-Wl,-rpath,{libdir}")
        self.assert_reports_example([linked])

    @support.needs_ncurses
    def test_tools_read_a_running_program(self):
        command = [self.prefix / "bin/heapward", "bash", "-c", "echo $$; read -r"]
        with support.start(command, **ORDINARY_USER) as process:
            pid = process.stdout.readline().strip()
            stats = json.loads(self.tool("heapdump", "stats", "--format", "json", pid))
            self.assertGreater(stats["totals"]["live_blocks"], 0)
            self.assertIn("bash", self.tool("heaptop", "-b", "-n", "1", pid))

    @support.needs_libdw
    def test_tools_find_the_inspector(self):
        command = ["-b", "-n", "1", "--view", "leaks", "--", "sleep", "60"]
        self.assertIn("Checked at", self.tool("heaptop", *command))
        self.assertTrue((self.prefix / "share/heapward/heapward-gdb.py").exists())

    def test_each_tool_has_a_manual_and_completion(self):
        installed = files_in(self.prefix)
        for tool in files_in(self.prefix / "bin"):
            self.assertIn(f"share/man/man1/{tool}.1", installed)
            self.assertIn(f"share/bash-completion/completions/{tool}", installed)

    def test_uninstall_leaves_nothing(self):
        self.hidden.rename(self.source)
        self.addCleanup(self.source.rename, self.hidden)
        stage = self.scratch / "stage"
        make(self.source, "install", f"DESTDIR={stage}")
        self.assertEqual(files_in(Path(f"{stage}{self.prefix}")), files_in(self.prefix))
        make(self.source, "uninstall", f"DESTDIR={stage}")
        self.assertEqual(files_in(stage), [])
        self.assertEqual(list(stage.rglob("heapward")), [])
