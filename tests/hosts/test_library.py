"""What the library brings into a host's address space."""

import re
import unittest

import support


def readelf(flag):
    return support.check_output(["readelf", "--wide", flag, support.LIBRARY], env={"LC_ALL": "C"})


class Library(unittest.TestCase):
    def test_needs_libc_alone(self):
        needed = re.findall(r"\(NEEDED\).*\[(.*)\]", readelf("--dynamic"))
        self.assertEqual([name for name in needed if not name.startswith(("ld-", "libc.so"))], [])

    def test_is_bound_at_once_and_never_unloaded(self):
        self.assertRegex(readelf("--dynamic"), r"\(FLAGS_1\).*NOW.*NODELETE")

    def test_has_a_versioned_name(self):
        self.assertRegex(readelf("--dynamic"), r"\(SONAME\).*\[libheapward\.so\.1\]")
