"""The real software that is quick to try. check_apps.py has the rest."""

import support
from hosts.app_support import APPS, AppTest


class QuickApps(AppTest):
    @support.needs_program("node")
    def test_node(self):
        self.compare_output(["node", APPS / "workers.js"])

    @support.needs_program("javac")
    def test_java(self):
        classes = self.scratch()
        support.check_output(["javac", "-d", classes, APPS / "Faults.java"])
        self.compare_output(["java", "-Xcheck:jni", "-XX:-UsePerfData", "-cp", classes, "Faults"])

    @support.needs_program("stress-ng")
    def test_stress_ng(self):
        # Some sizes make it write to an empty block, as Valgrind confirms. This seed draws none of
        # them, and threads would share its generator.
        command = "stress-ng --malloc 1 --seed 3 --malloc-ops 5000 --verify --stdout"
        self.compare(lambda trial: " successful run" in trial.output(command.split()))
