"""Turns results into Markdown tables, and puts those into a page."""

import json
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

from case import HERE, Failure, Json
from sampling import ratios

PEERS: Json = json.loads((HERE / "peers.json").read_text())
PAPER: Json = json.loads((HERE / "paper.json").read_text())

HEADLINES = ("mul", "and", "relu", "matmul", "lenet-train")
NONE = "–"
STORED = " †"
ESTIMATED = " ‡"


def figure(value: float | None) -> str:
    if value is None:
        return NONE
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def megabytes(count: float | None) -> str:
    return figure(None if count is None else count / 1e6)


def spread(values: Sequence[float], show: Callable[[float], str] = figure, unit: str = "") -> str:
    """The median, and the range of several."""
    extent = f" ({show(min(values))}–{show(max(values))})" if len(values) > 1 else ""
    return f"{show(median(values))}{unit}{extent}"


def seconds(row: Json, key: str = "seconds") -> str:
    return spread(row["samples"][key])


def times(values: Sequence[float], digits: int = 1) -> str:
    return spread(values, lambda value: f"{value:.{digits}f}", "x")


def peer_name(name: str, row: Json) -> str:
    return str(row.get("peer", {}).get("name") or PEERS[name]["peer"])


def table(heads: Sequence[str], group: Json, cells: Callable[[str, Json], Iterable[str]]) -> str:
    """A line for each result of the group, or nothing if it has none."""
    lines = [["Workload", *heads], ["---", *["---:"] * len(heads)]]
    for name, row in group.items():
        rest = ["failed", *[""] * (len(heads) - 1)] if "error" in row else cells(name, row)
        lines.append([row["title"] + ESTIMATED * row.get("estimated", False), *rest])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if group else ""


def noted(body: str, *notes: str) -> str:
    """A table never stands without its method."""
    text = textwrap.fill(" ".join(filter(None, notes)), 110, break_on_hyphens=False)
    return f"{body}\n\n{text}" if body else ""


def method(results: Json, repeat: int | None = None) -> str:
    machine, repeat = results["machine"], repeat or results["repeat"]
    runs = f"Medians (and ranges) of {repeat} runs" if repeat > 1 else "One run each"
    where = f"{machine['cores']} cores ({machine['name']})"
    return f"{runs} of {machine['version']}. All four servers share {where}."


def headline_cells(name: str, row: Json) -> Iterator[str]:
    yield seconds(row)
    # A ratio to a stored time says more about two machines than about two systems.
    is_paired = "peer" in row
    yield f"{times(ratios(row['peer'], row))} over {peer_name(name, row)}" if is_paired else NONE


def headline(results: Json) -> str:
    rows = {name: row for name, row in results["peers"].items() if name in HEADLINES}
    for name, row in rows.items():
        if "free" in row.get("flags", ()):
            rows[name] = row | {"title": f"{row['title']} (`--truncation free`)"}
    body = table(["Seconds", "Speed-up"], rows, headline_cells)
    return noted(body, method(results), "A speed-up is from runs that alternate with the peer's.")


def peer_cells(name: str, row: Json) -> Iterator[str]:
    yield from (seconds(row), peer_name(name, row))
    if "peer" in row:
        yield from (seconds(row["peer"]), times(ratios(row["peer"], row)))
    else:
        yield figure(PEERS[name]["seconds"]) + STORED
        yield times([PEERS[name]["seconds"] / row["seconds"]]) + STORED


def against_peers(results: Json) -> str:
    body = table(["Tetrad, s", "Peer", "Peer, s", "Speed-up"], results["peers"], peer_cells)
    stored = (
        "† The peer did not run beside Tetrad. Its time is a stored one: the best of several "
        "runs on another machine, with 2 cores of an AMD EPYC (Zen 4). Such a ratio is only a "
        "rough guide."
    )
    return noted(body, method(results), stored if STORED in body else "")


def floor_seconds(results: Json, work: Json) -> float:
    rates = {key: median(rate["samples"]) for key, rate in results["rates"].items()}
    busy = work["bytes"] / rates["tcp_bytes"] + work["multiply_adds"] / rates["multiply_adds"]
    return float(busy / results["machine"]["cores"])


def detail_cells(results: Json, name: str, row: Json) -> Iterator[str]:
    is_stored_peer = peer_name(name, row) == PEERS[name]["peer"]
    yield from (
        megabytes(row["bytes"]),
        megabytes(PEERS[name]["bytes"] if is_stored_peer else None),
    )
    yield f"{row['online']['rounds']:,}"
    yield from (megabytes(row["peak_memory_bytes"]), figure(row["compile_seconds"]))
    work = row["floor_work"]
    yield times([row["seconds"] / floor_seconds(results, work)]) if work else NONE
    yield f"`{' '.join(row['flags'])}`" if row["flags"] else ""


def details(results: Json) -> str:
    def rate(key: str) -> str:
        rates = results["rates"][key]
        shown = spread([value / 1e9 for value in rates["samples"]])
        return f"{shown} (given, not measured)" if rates["given"] else shown

    if not results["peers"]:
        return ""
    heads = ["Sent, MB", "Peer sent, MB †", "Online rounds", "Memory, MB", "Compiling, s"]
    return noted(
        table(
            [*heads, "Time over floor", "Flags"], results["peers"], partial(detail_cells, results)
        ),
        "Medians of the same runs. † Stored. In a second, one core of this machine does",
        f"{rate('multiply_adds')} billion 64-bit multiply-adds,",
        f"or both ends of {rate('tcp_bytes')} GB of loopback TCP.",
    )


def baseline_cells(_: str, row: Json) -> Iterator[str]:
    old = row["baseline"]
    yield from (seconds(row), seconds(old))
    for key in ("seconds", "cpu_seconds", "compile_seconds", "peak_memory_bytes"):
        yield times(ratios(row, old, key), 2)
    yield f"{row['bytes'] - old['bytes']:+,.0f}"
    yield f"{row['online']['rounds'] - old['online']['rounds']:+,}"


def against_baseline(results: Json) -> str:
    rows = {name: row for name, row in results["peers"].items() if "baseline" in row}
    if not rows:
        return ""
    heads = ["Tetrad, s", "Baseline, s", "Time", "CPU", "Compiling", "Memory", "Bytes", "Rounds"]
    mean = geometric_mean(median(ratios(row, row["baseline"])) for row in rows.values())
    return noted(
        table(heads, rows, baseline_cells),
        "Each ratio is ours over the baseline's, pair by pair, so above 1 is worse.",
        f"The geometric mean of the time ratios is {mean:.2f}x.",
    )


def paper_cells(name: str, row: Json) -> Iterator[str]:
    paper = PAPER[name]
    yield from (figure(row["online_seconds"]), figure(paper["online_seconds"]))
    yield f"{row['online']['rounds']:,}"
    yield from (megabytes(row["gate_bytes"]), megabytes(paper["t_bytes"]))
    yield from (megabytes(row["least_gate_bytes"]), megabytes(paper["c_bytes"]))


def against_paper(results: Json) -> str:
    heads = ["Online, s", "Paper, s", "Online rounds", "Sent, MB", "Paper sent, MB"]
    heads += ["Least sent, MB", "Paper's least, MB"]
    estimate = "‡ Not run: the compiler's estimate for four separate servers of one core each."
    return noted(table(heads, results["paper"], paper_cells), method(results, 1), estimate)


def cost_cells(name: str, row: Json) -> Iterator[str]:
    factors = {"server_seconds": 1, "usd": 1000, "least_usd": 1000, "per_minute": 1}
    for key, factor in factors.items():
        theirs = PAPER[name].get(key)
        yield from (figure(row[key] * factor), figure(theirs and theirs * factor))


def sweep_cells(name: str, row: Json) -> Iterator[str]:
    yield from (figure(row["online_seconds"]), figure(PAPER[name].get("online_seconds")))
    yield from cost_cells(name, row)


def tenfold_cells(_: str, row: Json) -> Iterator[str]:
    small, large = row["small"], row["large"]
    yield from (seconds(small), seconds(large), times(ratios(large, small)))
    yield from (megabytes(small["peak_memory_bytes"]), megabytes(large["peak_memory_bytes"]))
    yield megabytes(row["input_bytes"] or None)


def other_cells(name: str, row: Json) -> Iterator[str]:
    if name == "auction":
        yield f"{seconds(row, 'wall_seconds')} s"
    else:
        plain, balanced = row["plain"], row["balanced"]
        gain = times(ratios(plain, balanced))
        yield f"{gain}: {seconds(balanced)} s against {seconds(plain)} s, one run each"


def query_cells(_: str, row: Json) -> Iterator[str]:
    yield from (seconds(row), megabytes(row["bytes"]), megabytes(row["peak_memory_bytes"]))
    is_paired = "peer" in row
    yield from (seconds(row["peer"]), times(ratios(row["peer"], row))) if is_paired else [NONE] * 2


def against_queries(results: Json) -> str:
    heads = ["Tetrad, s", "Sent, MB", "Memory, MB", "Peer, s", "Speed-up"]
    return noted(table(heads, results.get("queries", {}), query_cells), method(results))


def render(results: Json) -> list[str]:
    """Every table that has rows."""
    costs = ["Server time, s", "Paper, s", "USD per 1,000", "Paper, USD", "Least USD ‡"]
    costs += ["Paper's least USD", "Runs a minute", "Paper's runs"]
    tenfold = ["1x, s", "10x, s", "Growth", "Memory at 1x, MB", "Memory at 10x, MB"]
    blocks = [
        against_peers(results),
        details(results),
        against_baseline(results),
        against_paper(results),
        table(costs, results["paper"], cost_cells),
        table(["Online, s", "Paper, s", *costs], results["sweeps"], sweep_cells),
        table([*tenfold, "Inputs at 10x, MB"], results["tenfold"], tenfold_cells),
        against_queries(results),
        table(["Measured"], results["other"], other_cells),
    ]
    return [block for block in blocks if block]


def rewritten(page: Path, blocks: dict[str, str]) -> str:
    """The page, with each block between its two markers."""
    text = page.read_text()
    for name, block in blocks.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- /{name} -->", text, re.DOTALL)
        if not found:
            raise Failure(f"{page} has no markers for `{name}`")
        text = f"{text[: found.start(1)]}\n{block}\n\n{text[found.end(1) :]}"
    return text
