"""Tests of how the suite sums up and marks its figures. They time nothing."""

import shutil
import sys
import tempfile
import unittest
from functools import partial
from pathlib import Path

import pages
import tables
from case import ROOT, Failure, Json
from sampling import interleave, run_peer, summary


def timed(*seconds: float) -> Json:
    return summary([{"seconds": value} for value in seconds])


def results() -> Json:
    row = timed(1, 4, 2) | {"bytes": 1, "online": {"rounds": 1}, "peak_memory_bytes": 1}
    row |= {"compile_seconds": 1, "floor_work": {"bytes": 2e9, "multiply_adds": 0}, "flags": []}
    rate = {"given": False, "samples": [1e9, 2e9, 9e9]}
    return {
        "repeat": 3,
        "machine": {"name": "a processor", "cores": 2, "version": "tetrad 9"},
        "rates": {"multiply_adds": rate, "tcp_bytes": rate},
        "peers": {
            "mul": row | {"title": "Paired", "peer": timed(5, 8, 3)},
            "and": row | {"title": "Alone"},
        },
    }


class Sampling(unittest.TestCase):
    def test_sides_take_turns_at_going_first(self) -> None:
        order = []

        def run(name: str) -> Json:
            order.append(name)
            return {"seconds": len(order)}

        sides = interleave({name: partial(run, name) for name in "ab"}, 3)
        self.assertEqual("".join(order), "abbaab")
        self.assertEqual(sides["a"], {"seconds": 4, "samples": {"seconds": [1, 4, 5]}})

    def test_a_peer_must_succeed_and_print_its_seconds(self) -> None:
        python = [sys.executable, "-c"]
        said = run_peer([*python, "print('a log'); print('1.5 Other')"])
        self.assertEqual(said, {"seconds": 1.5, "name": "Other"})
        for code in ("", "print('nan')", "print(0)", "print('soon')", "print(1); exit(1)"):
            self.assertRaises(Failure, run_peer, [*python, code])


class Report(unittest.TestCase):
    def test_a_speed_up_is_the_median_of_the_pairs(self) -> None:
        line = "| Paired | 2.00 (1.00–4.00) | HPMPC | 5.00 (3.00–8.00) | 2.0x (1.5–5.0) |"
        self.assertIn(line, tables.against_peers(results()))

    def test_a_stored_time_is_marked_and_is_no_headline(self) -> None:
        self.assertRegex(tables.against_peers(results()), r"Alone .* HPMPC \| \S+ † \| \S+x † \|")
        self.assertIn("| Alone | 2.00 (1.00–4.00) | – |", tables.headline(results()))

    def test_the_floor_uses_the_median_rates(self) -> None:
        self.assertIn("| 4.0x |", tables.details(results()))

    def test_writing_one_group_keeps_the_other(self) -> None:
        with tempfile.TemporaryDirectory() as name:
            root = Path(name)
            shutil.copytree(ROOT / "docs", root / "docs")
            shutil.copy(ROOT / "README.md", root)
            page = root / "docs/performance.md"
            paper = page.read_text().partition("<!-- paper -->")[2]
            pages.write(root, results(), ["peers"])
            self.assertIn("2.0x (1.5–5.0) over HPMPC", (root / "README.md").read_text())
            self.assertIn("| Alone |", page.read_text())
            self.assertEqual(page.read_text().partition("<!-- paper -->")[2], paper)
            failed = results() | {"peers": {"mul": {"title": "Wrong", "error": "a wrong result"}}}
            self.assertRaises(Failure, pages.write, root, failed, ["peers"])
