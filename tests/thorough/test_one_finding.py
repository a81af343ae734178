"""A bug that the program outlives is one finding, however many traces it leaves."""

from thorough import hunting


class OneFinding(hunting.HuntTest):
    def counts(self, flags, scenario):
        *reports, summary = self.records(f"--on-error=continue {flags}", scenario)
        return len(reports), summary["distinct"], summary["errors"]

    def test_a_write_through_padding_guard_and_neighbours(self):
        self.assertEqual(self.counts("--mode=guard", "run-far-past"), (1, 1, 1))

    def test_the_instructions_of_one_line(self):
        self.assertEqual(self.counts("--mode=guard", "read-twice-on-a-line"), (1, 1, 6))

    def test_a_call_and_its_fault(self):
        self.assertEqual(self.counts("--mode=guard", "measure-freed"), (1, 1, 1))

    def test_a_fault_before_our_constructor(self):
        self.assertEqual(self.counts("--mode=guard", "early"), (1, 1, 1))

    def test_two_bugs_stay_two(self):
        self.assertEqual(self.counts("--mode=guard", "read-freed measure-freed"), (2, 2, 2))
