"""The commands of docs/installing.md, on a project with one correct test and two faulty ones.

Each configures a project, so they run in `make check-install` and not in `make check`.
"""

import os
import re
import tempfile
import unittest
from pathlib import Path

import support

SOURCES = {
    "shared.c": "#include <stdlib.h>\nchar *make_block(void) { return malloc(8); }\n",
    "correct.c": "free(make_block());",
    "overflow.c": "char *block = make_block();\n  block[8] = 1;\n  free(block);",
    "leak.c": "for (int i = 0; i < 9; i++) make_block();",
}
MAIN = "#include <stdlib.h>\nchar *make_block(void);\nint main(void) {\n  %s\n}\n"

CMAKE = """cmake_minimum_required(VERSION 3.13)
project(subject C)
include(CTest)
add_library(shared SHARED shared.c)
foreach(name correct overflow leak)
  add_executable(${name} ${name}.c)
  target_link_libraries(${name} shared)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
"""
MESON = """project('subject', 'c')
shared = shared_library('shared', 'shared.c')
foreach name : ['correct', 'overflow', 'leak']
  test(name, executable(name, name + '.c', link_with: shared))
endforeach
"""
CONFIGURE = """AC_INIT([subject], [1])
AM_INIT_AUTOMAKE([foreign no-dependencies])
AC_PROG_CC
%s
AC_CONFIG_FILES([Makefile])
AC_OUTPUT
"""
AUTOMAKE = "check_PROGRAMS = correct overflow leak\nTESTS = $(check_PROGRAMS)\n"
STATIC = "check_LIBRARIES = libshared.a\nlibshared_a_SOURCES = shared.c\nLDADD = libshared.a\n"
SHARED = "lib_LTLIBRARIES = libshared.la\nlibshared_la_SOURCES = shared.c\nLDADD = libshared.la\n"


def documented(heading):
    """The blocks of commands under a heading."""
    page = (support.SOURCE_DIR / "docs/installing.md").read_text()
    section = page.split(f"### {heading}\n")[1].split("\n#")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)


@support.needs_checks
@support.needs_libdw
class Runners(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.project = Path(folder.name)
        for name, text in SOURCES.items():
            self.write(name, text if name == "shared.c" else MAIN % text)

    def write(self, name, text):
        (self.project / name).write_text(text)

    def shell(self, commands):
        path = f"{support.BUILD_DIR}:{os.environ['PATH']}"
        env = {"PATH": path, "MAKEFLAGS": "", "CFLAGS": "-g", "LC_ALL": "C"}
        result = support.run(["sh", "-ec", commands], cwd=self.project, env=env, timeout=400)
        return result.returncode, result.stdout + result.stderr

    def logs(self, pattern):
        return "".join(path.read_text() for path in self.project.glob(pattern))

    def configure_automake(self, macros, library):
        self.write("configure.ac", CONFIGURE % macros)
        self.write("Makefile.am", AUTOMAKE + library)
        status, output = self.shell("autoreconf -i && ./configure")
        self.assertEqual(status, 0, output)

    def check_verdicts(self, commands, passed, failed, logs=None):
        status, output = self.shell(commands)
        self.assertNotEqual(status, 0, output)
        self.assertRegex(output, passed % "correct")
        self.assertRegex(output, failed % "overflow")
        self.assertRegex(output, failed % "leak")
        reports = self.logs(logs) if logs else output
        self.assertRegex(reports, r"ERROR: heap-buffer-overflow(.|\n)*overflow\.c:\d")
        self.assertRegex(reports, r"ERROR: memory-leak(.|\n)*leak\.c:4")

    @support.needs_program("cmake")
    def test_ctest(self):
        self.write("CMakeLists.txt", CMAKE)
        logs = "build/Testing/Temporary/MemoryChecker.*.log"
        self.check_verdicts(*documented("CTest"), r"%s \.+ +Passed", r"\d - %s \(", logs)

    @support.needs_program("meson")
    def test_meson(self):
        self.write("meson.build", MESON)
        self.check_verdicts(*documented("Meson"), r"%s +OK", r"%s +FAIL")

    @support.needs_program("automake")
    def test_automake_with_libtool(self):
        self.configure_automake("LT_INIT([disable-static])", SHARED)
        self.check_verdicts(documented("Automake")[1], "PASS: %s", "FAIL: %s")

    @support.needs_program("automake")
    def test_automake_and_any_other_runner(self):
        self.configure_automake("AC_PROG_RANLIB", STATIC)
        self.check_verdicts(documented("Automake")[0], "PASS: %s", "FAIL: %s")
        status, output = self.shell(*documented("Any other runner"))
        self.assertNotEqual(status, 0, output)
        kinds = re.findall(r"ERROR: (\S+)", self.logs("heapward.*.log"))
        self.assertEqual(kinds, ["heap-buffer-overflow"])
