#!/usr/bin/env python3
"""Runs the benchmarks of docs/performance.md. Needs Python 3.11 and NumPy.

TETRAD_BIN names the folder of the executables. The default is target/release.
"""

import argparse
import json
import os
import platform
import re
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

# NumPy's idle threads would spin on the cores that are being measured.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import charts
import growth
import paper
import peers
import tables
from binaries import Binaries
from case import ROOT, Failure, Json

GROUPS = ("peers", "paper", "sweeps", "tenfold", "other")


@dataclass(frozen=True)
class Job:
    group: str
    name: str
    title: str
    measure: Callable[[], Json]
    facts: Json = field(default_factory=dict)

    def matches(self, pattern: str) -> bool:
        return pattern == self.group or fnmatch(f"{self.group}/{self.name}", pattern)


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError("must be above 0")
    return float(text)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", metavar="ROWS", help="groups or rows, as `paper` or `peers/fix-*`")
    add("--list", action="store_true", help="name the rows, and run nothing")
    add("--scale", type=positive, default=1.0, help="multiplies the sizes (default: 1)")
    add("--repeat", type=int, default=3, help="runs to take the best of (default: 3)")
    add("--aes", type=Path, metavar="FILE", help="Bristol Fashion's aes_128.txt, for the AES rows")
    add("--multiply-rate", type=positive, default=20.3, metavar="G", help="a core's, per second")
    add("--tcp-rate", type=positive, default=2.39, metavar="GB", help="a core's, per second")
    add("--json", type=Path, metavar="FILE", help="write every result here")
    add("--resume", type=Path, metavar="FILE", help="keep these results, but for --only's rows")
    add("--write-docs", action="store_true", help="rewrite docs/performance.md and its charts")
    args = parser.parse_args()
    if args.repeat < 1:
        parser.error("--repeat must be at least 1")
    if args.write_docs and (args.scale != 1 or (args.only and not args.resume)):
        parser.error("--write-docs needs every row at its full size")
    for file in (args.aes, args.resume):
        if file and not file.is_file():
            parser.error(f"{file} is not a file")
    return args


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()


def jobs(args: argparse.Namespace, binaries: Binaries, machine: peers.Machine) -> list[Job]:
    scale, found = args.scale, []
    for row in peers.rows(args.aes):
        measure = partial(peers.measure, row, binaries, machine, scale)
        found.append(Job("peers", row.name, row.title, measure))
    for group, rows in (("paper", paper.rows(scale)), ("sweeps", paper.sweeps())):
        found += [Job(group, r.name, r.title, partial(paper.measure, r, binaries)) for r in rows]
    found.append(Job("other", "auction", "The auction", partial(growth.auction, binaries)))
    found.append(Job("other", "balance", "`--balance`", partial(growth.balance, binaries, scale)))
    for row in peers.rows(args.aes):
        measure = partial(growth.tenfold, row, binaries, scale)
        found.append(Job("tenfold", row.name, row.title, measure, {"elementwise": row.elementwise}))
    return found


def attempt(job: Job) -> Json:
    """One row's failure does not cost the others their results."""
    print(f"{job.group}/{job.name}", end=": ", file=sys.stderr, flush=True)
    start = time.perf_counter()
    try:
        result = job.measure()
    except Failure as failure:
        result = {"error": str(failure)}
    outcome = result.get("error", f"done in {time.perf_counter() - start:.1f} s")
    print(outcome, file=sys.stderr)
    return {"title": job.title} | job.facts | result


def main() -> int:
    args = arguments()
    binaries = Binaries(
        Path(os.getenv("TETRAD_BIN", ROOT / "target/release")).resolve(), args.repeat
    )
    rates = args.multiply_rate * 1e9, args.tcp_rate * 1e9
    machine = peers.Machine(processor(), os.cpu_count() or 1, *rates)
    every = jobs(args, binaries, machine)
    if args.list:
        print("\n".join(f"{job.group}/{job.name}" for job in every))
        return 0
    for pattern in args.only or []:
        if not any(job.matches(pattern) for job in every):
            raise Failure(f"no row matches `{pattern}`: see --list. The AES rows need --aes")
    if not (binaries.folder / "tetrad").is_file():
        raise Failure(f"no tetrad in {binaries.folder}: `cargo build --release`, or set TETRAD_BIN")

    results: Json = {"version": 1, "scale": args.scale, "machine": asdict(machine)}
    results |= {group: {} for group in GROUPS}
    if args.resume:
        results = json.loads(args.resume.read_text())
        if (results.get("version"), results.get("scale")) != (1, args.scale):
            raise Failure(f"{args.resume} has no results at this scale")
    for job in every:
        is_missing = not args.only and job.name not in results[job.group]
        if is_missing or any(job.matches(pattern) for pattern in args.only or []):
            results[job.group][job.name] = attempt(job)
        if job.name in results[job.group]:
            # Resumed rows keep the order of the list.
            results[job.group][job.name] = results[job.group].pop(job.name)
        if args.json:
            args.json.write_text(json.dumps(results, indent=1) + "\n")

    blocks = tables.render(results)
    print("\n\n".join(block for block in blocks.values() if block))
    if args.scale != 1:
        print(f"\nOur sizes are scaled by {args.scale:g}, so the comparisons do not hold.")
    if args.write_docs:
        docs = ROOT / "docs"
        tables.rewrite(docs / "performance.md", blocks)
        (docs / "performance-peers.svg").write_text(charts.against_peers(results["peers"]))
        (docs / "performance-paper.svg").write_text(charts.against_paper(results["paper"]))
    return int(any("error" in row for group in GROUPS for row in results[group].values()))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError, json.JSONDecodeError) as error:
        sys.exit(f"error: {error}")
