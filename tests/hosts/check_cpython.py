"""CPython's own tests, from Debian's libpython3.11-testsuite, with every object from malloc."""

import re
import unittest
from pathlib import Path

import support
from hosts.app_support import MODES_BUT_GUARD, AppTest

PYTHON = "/usr/bin/python3"
HAS_SUITE = any(Path("/usr/lib").glob("python3*/test/test_dict.py"))

# None of these uses the network.
MODULES = """
array ast bigmem binascii bytes bz2 cmath codecs collections csv ctypes deque dict exceptions
faulthandler fcntl fork1 functools gc generators itertools json list locale lzma marshal memoryview
mmap posix pyexpat re resource select sqlite3 struct thread threading threading_local threadsignals
time tracemalloc unicode wait4 weakref xml_etree_c zlib
""".split()


@unittest.skipUnless(HAS_SUITE, "CPython's test suite is not installed")
class CPython(AppTest):
    def check_module(self, name):
        def work(trial):
            command = [PYTHON, "-m", "test", "--verbose", f"test_{name}"]
            env = {**trial.env, "PYTHONMALLOC": "malloc"}
            result = support.run(
                command, trial.mode, trial.options, env=env, timeout=1200, **trial.settings
            )
            failures = re.findall(r"^(?:FAIL|ERROR): .*", result.stdout, re.MULTILINE)
            return result.returncode, failures, re.findall(r"Ran \d+ test", result.stdout)

        self.compare(work, MODES_BUT_GUARD)


for module in MODULES:
    setattr(CPython, f"test_{module}", lambda self, name=module: self.check_module(name))
