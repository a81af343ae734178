"""scripts/check-layers, on small trees that are laid out like a build."""

import sys
import tempfile
import unittest
from pathlib import Path

import support

LAYERS = "# A comment: with a colon.\nlib: low high\ntools: model render\n"
SOUND = {
    "lib/low/a.c": "void a(void) {}",
    "lib/high/deep/b.c": "void a(void); void b(void) { a(); }",
    "tools/model/m.c": "void m(void) {}",
    "tools/render/r.c": "void m(void); void r(void) { m(); }",
    "tools/viewer/main.c": "void r(void); void v(void) {} int main(void) { r(); }",
}
EXPORT = '__attribute__((visibility("default")))'


def calling(caller, *callees):
    declarations = "".join(f"void {name}(void);" for name in callees)
    return f"{declarations} void {caller}(void) {{ {''.join(f'{name}();' for name in callees)} }}"


class CheckLayers(unittest.TestCase):
    def build(self, sources, *flags):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.top, self.built = Path(folder.name), Path(folder.name, "build")
        for name, text in {".ci/layers": LAYERS, **SOUND, **sources}.items():
            (self.top / name).parent.mkdir(parents=True, exist_ok=True)
            (self.top / name).write_text(text)
        compiler = [*support.CC, "-w", "-fPIC", "-fno-builtin", "-fvisibility=hidden", *flags]
        for source in map(Path, {**SOUND, **sources}):
            prefix = ".libs/libheapward_la-" if source.parts[0] == "lib" else ""
            target = self.built / source.parent / f"{prefix}{source.stem}.o"
            target.parent.mkdir(parents=True, exist_ok=True)
            support.check_output([*compiler, "-c", self.top / source, "-o", target])
        (self.built / ".libs").mkdir()
        library = ["-shared", "-o", self.built / ".libs/libheapward.so"]
        support.check_output([*compiler, *library, *self.built.glob("lib/**/*.o")])

    def check(self, status):
        script = support.SOURCE_DIR / "scripts/check-layers"
        result = support.run([sys.executable, script, "--source", self.top, self.built])
        self.assertEqual(result.returncode, status, result.stdout + result.stderr)
        return (result.stdout + result.stderr).splitlines()

    def test_calls_downward_pass(self):
        self.build({})
        self.assertEqual(self.check(0), [])

    def test_calls_and_data_upward_fail(self):
        user = "void b(void); extern int count; void c(void) { b(); count++; }"
        self.build({"lib/low/c.c": user, "lib/high/d.c": "int count = 1;"})
        self.assertEqual(
            self.check(1),
            [
                "lib/low/c.c: error: uses b of lib/high/deep/b.c, but high is not below low",
                "lib/low/c.c: error: uses count of lib/high/d.c, but high is not below low",
            ],
        )

    def test_exports_count_unless_pure_or_data(self):
        names = ("bcmp", "clone", "memalign", "memcpy", "strdup", "strlen")
        exports = "".join(f"{EXPORT} void {name}(void) {{}}" for name in names)
        user = calling("c", *names, "string_of_ours") + "extern int flag; int *address = &flag;"
        owner = f"{exports} {EXPORT} int flag = 1; void string_of_ours(void) {{}}"
        self.build({"lib/low/c.c": user, "lib/high/d.c": owner})
        blamed = [line.split()[3] for line in self.check(1)]
        self.assertEqual(blamed, ["clone", "memalign", "strdup", "string_of_ours"])

    def test_each_cycle_is_spelled_out(self):
        rings = {"x": "y", "y": "z", "z": "x", "p": "q", "q": "p"}
        self.build({f"lib/low/{one}.c": calling(one, other) for one, other in rings.items()})
        lines = self.check(1)
        self.assertEqual(sum("is in a cycle of calls" in line for line in lines), 2)
        self.assertCountEqual(
            [line for line in lines if line.startswith(" ")],
            [f"  lib/low/{one}.c calls {to} of lib/low/{to}.c" for one, to in rings.items()],
        )

    def test_reading_a_callers_data_is_no_cycle(self):
        reader = "extern int count; void y(void) { count++; }"
        self.build({"lib/low/x.c": "int count = 1;" + calling("x", "y"), "lib/low/y.c": reader})
        self.check(0)

    def test_programs_stand_above_the_shared_folders_and_apart(self):
        self.build(
            {"tools/model/n.c": calling("n", "r", "v"), "tools/dumper/d.c": calling("d", "v")}
        )
        self.assertEqual(
            [line.partition(", but ")[2] for line in self.check(1)],
            [
                "viewer is not below dumper",
                "render is not below model",
                "viewer is not below model",
            ],
        )

    def test_two_programs_may_define_one_name(self):
        self.build({"tools/writer/v.c": calling("v"), "tools/writer/w.c": calling("w", "v")})
        self.check(0)

    def test_folder_of_the_library_must_be_listed(self):
        self.build({"lib/stray/s.c": calling("s")})
        self.assertEqual(self.check(1), ["lib/stray: error: is not in .ci/layers"])

    def test_object_whose_source_has_gone_is_ignored(self):
        self.build({"lib/low/c.c": calling("c", "b")})
        (self.top / "lib/low/c.c").unlink()
        self.check(0)

    def test_refuses_a_build_that_shows_nothing(self):
        self.build({})
        self.built /= "elsewhere"
        self.assertIn("run make first", self.check(2)[0])
        try:
            self.build({}, "-flto")
        except AssertionError:
            self.skipTest("this compiler cannot link with -flto")
        self.assertIn("--disable-lto", self.check(2)[0])
