"""What the library brings into a host's address space."""

import re
import unittest

import support

# What we may export that libc does not: other allocators' interfaces, operators new and delete, and
# functions from newer versions of libc.
BEYOND_LIBC = re.compile(
    r"hw_\w+|mi_\w+|(m|r|x|s|d|sd|n)allocx|mallctl\w*|malloc_(stats_print|conf|message)"
    r"|_Z(nw|na|dl|da)\w+|__posix_memalign|free(_aligned)?_sized|(__)?(strl|wcsl)(cpy|cat)(_chk)?"
    r"|__isoc23_\w+|epoll_pwait2|_Fork|execveat|getdents64|mallinfo2|[fl]?stat(at)?(64)?|mknod(at)?"
)
# Before version 2.34, glibc is all of these.
GLIBC = ("ld-", "libc.so", "libdl.so", "libpthread.so", "librt.so")


def readelf(flag, file=support.LIBRARY):
    return support.check_output(["readelf", "--wide", flag, file], env={"LC_ALL": "C"})


def exports(file=support.LIBRARY):
    """Maps each name to its version, which may be empty."""
    defined = r"(?:GLOBAL|WEAK) +(?:DEFAULT|PROTECTED) +(?:\[.*\] +)?\d+ (\w+)@*(\S*)"
    return dict(re.findall(defined, readelf("--dyn-syms", file)))


def exports_of_glibc():
    names = {}
    for part in ("libc.so.6", "libpthread.so.0", "librt.so.1"):
        names |= exports(support.check_output([*support.CC, f"-print-file-name={part}"]).strip())
    return names


class Library(unittest.TestCase):
    def test_needs_libc_alone(self):
        needed = re.findall(r"\(NEEDED\).*\[(.*)\]", readelf("--dynamic"))
        self.assertEqual([name for name in needed if not name.startswith(GLIBC)], [])

    def test_is_bound_at_once_and_never_unloaded(self):
        self.assertRegex(readelf("--dynamic"), r"\(FLAGS_1\).*NOW.*NODELETE")

    def test_has_a_versioned_name(self):
        self.assertRegex(readelf("--dynamic"), r"\(SONAME\).*\[libheapward\.so\.1\]")

    def test_exports_none_of_its_insides(self):
        libc = exports_of_glibc()
        strays = [name for name in exports() if not (name in libc or BEYOND_LIBC.fullmatch(name))]
        self.assertEqual(strays, [])

    @support.needs_checks
    def test_replaces_each_name_by_which_this_libc_gives_a_function(self):
        """Newer headers, or other flags, turn a call of one function into a call of another."""
        libc = exports_of_glibc()
        ours = exports()
        forms = ("__isoc23_%s", "__isoc99_%s", "__%s_chk", "%s64")
        others = {form % name for name in ours for form in forms} - {"strtof64"}
        self.assertEqual(sorted(others & libc.keys() - ours.keys()), [])

    def test_gives_a_version_to_its_own_interface_only(self):
        for name, version in exports().items():
            self.assertEqual(version.startswith("HEAPWARD_"), name.startswith("hw_"), name)
