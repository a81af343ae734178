"""Real programs print the same under the allocator as on glibc, and draw no report."""

import unittest

import support
from bench.workloads import real_program

SMALL = 2

GIT_SCRIPT = """
set -e
repository=$(mktemp -d)
trap 'rm -rf "$repository"' EXIT
cd "$repository"
unset GIT_DIR GIT_INDEX_FILE GIT_WORK_TREE
git init --quiet --initial-branch=main
for round in 1 2 3; do
  for file in a b c d; do seq 1 "$round" 2000 >"$file"; done
  git add .
  git commit --quiet --message "Round $round"
done
git -c pack.threads=4 repack -a -d -f --quiet
git fsck --no-progress
git log --stat --patch
git blame a
"""

GIT_ENVIRONMENT = {
    "GIT_CONFIG_GLOBAL": "/dev/null",
    "GIT_CONFIG_NOSYSTEM": "1",
    **{f"GIT_{role}_NAME": "Test" for role in ("AUTHOR", "COMMITTER")},
    **{f"GIT_{role}_EMAIL": "test@example.org" for role in ("AUTHOR", "COMMITTER")},
    **{f"GIT_{role}_DATE": "2020-01-01T00:00:00Z" for role in ("AUTHOR", "COMMITTER")},
}

BASH_SCRIPT = r"""
declare -A counts
for ((i = 0; i < 500; i++)); do
  word="w$((i * i % 97))"
  counts[$word]+="${word//w/-}"
  [[ $word =~ ^w([0-9])([0-9])$ ]] && pairs+=("${BASH_REMATCH[2]}")
done
for word in "${!counts[@]}"; do echo "$word ${counts[$word]}"; done | sort
for i in 1 2 3; do echo "$(echo "${pairs[@]:i:9}" | tr ' ' ,)" & wait; done
"""


class Programs(unittest.TestCase):
    def assert_undisturbed(self, command, env=None):
        expected = support.check_output(command, env=env)
        self.assertTrue(expected)
        for mode in support.MODES:
            with self.subTest(mode=mode):
                result = support.run(command, mode, env=env)
                self.assertEqual((result.returncode, result.stderr), (0, ""))
                self.assertEqual(result.stdout, expected)

    def assert_job_undisturbed(self, name):
        job = real_program(name, SMALL)
        self.assert_undisturbed(job.command, job.env)

    def test_python(self):
        self.assert_job_undisturbed("python")

    @support.needs_program("perl")
    def test_perl(self):
        self.assert_job_undisturbed("perl")

    @support.needs_program("lua5.4")
    def test_lua(self):
        self.assert_job_undisturbed("lua")

    @support.needs_program("sqlite3")
    def test_sqlite(self):
        self.assert_job_undisturbed("sqlite")

    @support.needs_program("g++")
    def test_compiler(self):
        self.assert_job_undisturbed("g++")

    @support.needs_program("git")
    def test_git(self):
        self.assert_undisturbed(["sh", "-c", GIT_SCRIPT], GIT_ENVIRONMENT)

    def test_bash(self):
        self.assert_undisturbed(["bash", "-c", BASH_SCRIPT])
