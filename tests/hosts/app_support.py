"""Runs real software in each mode, and collects the reports of all its processes."""

import contextlib
import os
import shutil
import tempfile
import unittest
from pathlib import Path

import support

APPS = support.SOURCE_DIR / "tests/hosts/apps"
# Servers are often outside an ordinary user's path.
os.environ["PATH"] += ":/usr/sbin:" + ":".join(map(str, Path("/usr/lib/postgresql").glob("*/bin")))

MODES = tuple(os.environ.get("APP_MODES", "").split()) or support.MODES
MODES_BUT_GUARD = tuple(mode for mode in MODES if mode != "guard")


class Trial:
    """One program in one mode, with a folder of its own."""

    def __init__(self, mode, folder):
        self.mode, self.folder = mode, folder
        self.options = f"log_path={folder}/report.%p"
        self.settings = {"cwd": folder}
        self.env = {"HOME": str(folder)}

    def give_up_root(self):
        """The other user gets a copy of the library, since the build may be out of reach."""
        if os.geteuid() != 0:
            return
        shutil.chown(self.folder, "nobody")
        self.settings["user"] = "nobody"
        if self.mode:
            self.env["LD_PRELOAD"] = shutil.copy(support.LIBRARY, self.folder)

    def output(self, command, env=None, **more):
        env = {**self.env, **(env or {})}
        return support.check_output(
            command, self.mode, self.options, env=env, **self.settings, **more
        )

    @contextlib.contextmanager
    def serving(self, command, is_ready):
        """The body must tell the server to stop."""
        path = self.folder / "server.log"
        with open(path, "w") as log:
            settings = {"env": self.env, "stdout": log, "stderr": log, **self.settings}
            with support.start(command, self.mode, self.options, **settings) as server:
                support.poll_until(lambda: server.poll() is not None or is_ready(), command[0])
                assert server.poll() is None, path.read_text()
                yield server
                assert server.wait(support.TIMEOUT) == 0, path.read_text()
        assert "LD_PRELOAD" not in path.read_text(), path.read_text()


class AppTest(unittest.TestCase):
    def scratch(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        return Path(folder.name)

    def attempt(self, mode, work):
        trial = Trial(mode, self.scratch())
        try:
            return work(trial)
        finally:
            self.assertEqual("".join(map(Path.read_text, trial.folder.glob("report.*"))), "")

    def compare(self, work, modes=MODES):
        """`work` takes a Trial, and must return the same in each mode as on glibc."""
        expected = self.attempt(None, work)
        self.assertTrue(expected)
        for mode in modes:
            with self.subTest(mode=mode):
                self.assertEqual(self.attempt(mode, work), expected)

    def compare_output(self, command, modes=MODES, **more):
        self.compare(lambda trial: trial.output(command, **more), modes)
