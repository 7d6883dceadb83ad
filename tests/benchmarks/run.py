#!/usr/bin/env python3
"""Runs the benchmarks of docs/performance.md. Needs Python 3.11, NumPy and a C compiler.

TETRAD_BIN names the folder of the executables. The default is target/release.
"""

import argparse
import json
import os
import shlex
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

# NumPy's idle threads would spin on the cores that are being measured.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import growth
import machine
import pages
import paper
import peers
import queries
import tables
from binaries import Binaries
from case import ROOT, Failure, Json

GROUPS = ("peers", "paper", "sweeps", "tenfold", "queries", "other")
# Version 1 kept only the best run of each row.
RESULTS_VERSION = 2


@dataclass(frozen=True)
class Job:
    group: str
    name: str
    title: str
    measure: Callable[[], Json]

    def matches(self, pattern: str) -> bool:
        return pattern == self.group or fnmatch(f"{self.group}/{self.name}", pattern)


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError("must be above 0")
    return float(text)


def peer(text: str) -> tuple[str, list[str]]:
    row, _, command = text.partition("=")
    if not command.strip():
        raise argparse.ArgumentTypeError("must be ROW=COMMAND")
    return row.rpartition("/")[2], shlex.split(command)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", metavar="ROWS", help="groups or rows, as `paper` or `peers/fix-*`")
    add("--list", action="store_true", help="name the rows, and run nothing")
    add("--scale", type=positive, default=1.0, help="multiplies the sizes (default: 1)")
    add("--repeat", type=int, default=5, help="runs to take the median of (default: 5)")
    add(
        "--peer",
        type=peer,
        action="append",
        default=[],
        metavar="ROW=COMMAND",
        help="alternate a row of `peers` or `queries` with a command that prints its seconds",
    )
    add("--baseline", type=Path, metavar="DIR", help="alternate `peers` with these executables")
    add("--tune", action="store_true", help="search for each row's fastest flags first")
    add("--aes", type=Path, metavar="FILE", help="Bristol Fashion's aes_128.txt, for the AES rows")
    add("--processor", default=machine.processor(), metavar="NAME", help="for the tables' notes")
    add("--multiply-rate", type=positive, metavar="G", help="a core's (default: measure it)")
    add("--tcp-rate", type=positive, metavar="GB", help="a core's (default: measure it)")
    add("--json", type=Path, metavar="FILE", help="write every result here")
    add("--resume", type=Path, metavar="FILE", help="keep these results, but for --only's rows")
    add("--write-docs", action="store_true", help="rewrite the manual's tables and charts")
    args = parser.parse_args()
    if args.repeat < 1:
        parser.error("--repeat must be at least 1")
    if args.write_docs and args.scale != 1:
        parser.error("--write-docs needs the rows at their full size")
    if len(dict(args.peer)) < len(args.peer):
        parser.error("a row takes one --peer")
    for file in (args.aes, args.resume):
        if file and not file.is_file():
            parser.error(f"{file} is not a file")
    return args


def jobs(args: argparse.Namespace, binaries: Binaries) -> list[Job]:
    scale, found = args.scale, []
    baseline = Binaries(args.baseline.resolve(), args.repeat) if args.baseline else None
    bench = peers.Bench(binaries, baseline, dict(args.peer), scale, args.tune)
    for row in peers.rows(args.aes):
        found.append(Job("peers", row.name, row.title, partial(bench.measure, row)))
    for group, rows in (("paper", paper.rows(scale)), ("sweeps", paper.sweeps())):
        found += [Job(group, r.name, r.title, partial(paper.measure, r, binaries)) for r in rows]
    found.append(Job("other", "auction", "The auction", partial(growth.auction, binaries)))
    found.append(Job("other", "balance", "`--balance`", partial(growth.balance, binaries, scale)))
    for row in peers.rows(args.aes):
        measure = partial(growth.tenfold, row, binaries, scale)
        found.append(Job("tenfold", row.name, row.title, measure))
    for name, title in queries.TITLES.items():
        measure = partial(queries.measure, name, binaries, scale, dict(args.peer).get(name))
        found.append(Job("queries", name, title, measure))
    return found


def first_results(args: argparse.Namespace, binaries: Binaries) -> Json:
    """Empty ones, or those to resume. The tables name one method, so all rows must share it."""
    version = binaries.call("tetrad", "--version")[1].strip()
    method: Json = {
        "version": RESULTS_VERSION,
        "scale": args.scale,
        "repeat": args.repeat,
        "machine": {"name": args.processor, "cores": os.cpu_count() or 1, "version": version},
    }
    if not args.resume:
        return method | {group: {} for group in GROUPS}
    results: Json = {group: {} for group in GROUPS} | json.loads(args.resume.read_text())
    for key, value in method.items():
        if results.get(key) != value:
            raise Failure(f"{args.resume} has the {key} {results.get(key)}, and this run {value}")
    return results


def chosen(args: argparse.Namespace, every: list[Job], results: Json) -> list[Job]:
    for pattern in args.only or []:
        if not any(job.matches(pattern) for job in every):
            raise Failure(f"no row matches `{pattern}`: see --list. The AES rows need --aes")
    if args.only:
        due = [job for job in every if any(map(job.matches, args.only))]
    else:
        due = [job for job in every if job.name not in results[job.group]]
    paired = {job.name for job in due if job.group == "peers"}
    for name, _ in args.peer:
        if name not in paired | {job.name for job in due if job.group == "queries"}:
            raise Failure(
                f"--peer names `{name}`, but no such row of `peers` or `queries` will run"
            )
    if args.baseline and not paired:
        raise Failure("--baseline compares the rows of `peers`, and none of them will run")
    return due


def rates(args: argparse.Namespace) -> Json:
    def rate(given: float | None, measure: Callable[[], list[float]]) -> Json:
        return {"given": bool(given), "samples": [given * 1e9] if given else measure()}

    return {
        "multiply_adds": rate(args.multiply_rate, machine.multiply_rates),
        "tcp_bytes": rate(args.tcp_rate, machine.tcp_rates),
    }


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
    return {"title": job.title} | result


def main() -> int:
    args = arguments()
    binaries = Binaries(
        Path(os.getenv("TETRAD_BIN", ROOT / "target/release")).resolve(), args.repeat
    )
    every = jobs(args, binaries)
    if args.list:
        print("\n".join(f"{job.group}/{job.name}" for job in every))
        return 0
    if not (binaries.folder / "tetrad").is_file():
        raise Failure(f"no tetrad in {binaries.folder}: `cargo build --release`, or set TETRAD_BIN")
    if args.baseline and not (args.baseline / "tetrad").is_file():
        raise Failure(f"no tetrad in {args.baseline}")

    results = first_results(args, binaries)
    due = chosen(args, every, results)
    lacking = {job.group for job in every if job not in due and job.name not in results[job.group]}
    whole = [group for group in pages.GROUPS if group not in lacking]
    if args.write_docs and not whole:
        raise Failure("--write-docs needs every row of `peers`, or of `paper`")
    if any(job.group == "peers" for job in due):
        results["rates"] = rates(args)
    for job in every:
        if job in due:
            results[job.group][job.name] = attempt(job)
        if job.name in results[job.group]:
            # Resumed rows keep the order of the list.
            results[job.group][job.name] = results[job.group].pop(job.name)
        if args.json:
            args.json.write_text(json.dumps(results, indent=1) + "\n")

    print("\n\n".join(tables.render(results)))
    if args.scale != 1:
        print(
            f"\nOur sizes are scaled by {args.scale:g}, so no ratio to a peer or the paper holds."
        )
    if args.write_docs:
        pages.write(ROOT, results, whole)
    return int(any("error" in row for group in GROUPS for row in results[group].values()))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError, json.JSONDecodeError) as error:
        sys.exit(f"error: {error}")
