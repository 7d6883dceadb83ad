"""Turns results into Markdown tables, and puts those into a page."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from case import HERE, Failure, Json

PEERS: Json = json.loads((HERE / "peers.json").read_text())
PAPER: Json = json.loads((HERE / "paper.json").read_text())

MOST_OVER_FLOOR = 4
MOST_GROWTH = 11
MOST_MEMORY = 100e6
MOST_AUCTION_SECONDS = 0.1
LEAST_BALANCE_GAIN = 1.5
# Between P1 and P2, who do the online work.
ROUND_TRIP = 0.062
NONE = "–"


def figure(value: float | None) -> str:
    if value is None:
        return NONE
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def megabytes(count: float | None) -> str:
    return figure(None if count is None else count / 1e6)


def judged(text: str, is_met: bool) -> str:
    return text if is_met else f"**{text}**"


def table(heads: Sequence[str], group: Json, cells: Callable[[str, Json], Iterable[str]]) -> str:
    """A line for each result of the group, or nothing if it has none."""
    lines = [["Workload", *heads], ["---", *["---:"] * len(heads)]]
    for name, row in group.items():
        rest = ["**failed**", *[""] * (len(heads) - 1)] if "error" in row else cells(name, row)
        lines.append([row["title"] + " ‡" * row.get("estimated", False), *rest])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if group else ""


def peer_cells(name: str, row: Json) -> Iterator[str]:
    peer, floor = PEERS[name], row["floor_seconds"]
    ratio = peer["seconds"] / row["seconds"]
    yield figure(row["seconds"])
    yield peer["peer"]
    yield figure(peer["seconds"]) + ("" if peer["same_sitting"] else " †")
    yield judged(f"{ratio:.1f}x", ratio >= row["target"])
    yield f"{row['target']:g}x"
    over = row["seconds"] / floor if floor else None
    yield judged(f"{over:.1f}x", over <= MOST_OVER_FLOOR) if over else NONE


def detail_cells(name: str, row: Json) -> Iterator[str]:
    yield from (megabytes(row["bytes"]), megabytes(PEERS[name]["bytes"]))
    yield f"{row['online']['rounds']:,}"
    yield megabytes(row["peak_memory_bytes"])
    yield from (figure(row[key]) for key in ("cpu_seconds", "compile_seconds", "wall_seconds"))
    yield f"`{' '.join(row['flags'])}`" if row["flags"] else ""


def paper_cells(name: str, row: Json) -> Iterator[str]:
    paper, online = PAPER[name], row["online_seconds"]
    least, most = row["least_gate_bytes"], paper["c_bytes"]
    yield judged(figure(online), online < paper["online_seconds"] / (4 if name == "layers" else 1))
    yield figure(paper["online_seconds"])
    yield figure(row["input"]["seconds"])
    yield f"{row['online']['rounds']:,}"
    yield f"{paper['online_seconds'] / ROUND_TRIP:,.0f}"
    yield from (megabytes(row["gate_bytes"]), megabytes(paper["t_bytes"]))
    yield from (judged(megabytes(least), not most or least <= most), megabytes(most))


def measure_cells(name: str, row: Json) -> Iterator[str]:
    for key, factor in {
        "server_seconds": 1,
        "usd": 1000,
        "least_usd": 1000,
        "per_minute": 1,
    }.items():
        sign = -1 if key == "per_minute" else 1
        ours, theirs = row[key], PAPER[name].get(key)
        yield judged(figure(ours * factor), not theirs or sign * ours <= sign * theirs)
        yield figure(theirs and theirs * factor)


def sweep_cells(name: str, row: Json) -> Iterator[str]:
    yield from (figure(row["online_seconds"]), figure(PAPER[name].get("online_seconds")))
    yield from measure_cells(name, row)


def tenfold_cells(_: str, row: Json) -> Iterator[str]:
    small, large = row["small"], row["large"]
    growth, peak = large["seconds"] / small["seconds"], large["peak_memory_bytes"]
    yield from (figure(small["seconds"]), figure(large["seconds"]))
    yield judged(f"{growth:.1f}x", growth <= MOST_GROWTH)
    yield megabytes(small["peak_memory_bytes"])
    yield judged(megabytes(peak), not row["elementwise"] or peak - row["input_bytes"] < MOST_MEMORY)
    yield megabytes(row["input_bytes"]) if row["input_bytes"] else NONE


def other_cells(name: str, row: Json) -> Iterator[str]:
    if name == "auction":
        yield judged(f"{figure(row['wall_seconds'])} s", row["wall_seconds"] < MOST_AUCTION_SECONDS)
        yield f"under {MOST_AUCTION_SECONDS} s"
    else:
        plain, balanced = row["plain"]["seconds"], row["balanced"]["seconds"]
        gain = judged(f"{plain / balanced:.1f}x", plain / balanced >= LEAST_BALANCE_GAIN)
        yield f"{gain}: {figure(balanced)} s against {figure(plain)} s"
        yield f"{LEAST_BALANCE_GAIN}x"


def render(results: Json) -> dict[str, str]:
    """The blocks of the page, by the names of their markers."""
    machine = results["machine"]
    peers = ["Tetrad, s", "Peer", "Peer, s", "Speed-up", "Target", "Over the floor"]
    details = ["Sent, MB", "Peer, MB", "Online rounds", "Peak memory, MB", "CPU, s"]
    details += ["Compile, s", "Wall, s", "Flags"]
    paper = ["Online, s", "T, s", "Inputs, s", "Online rounds", "T in round trips"]
    paper += ["For time, MB", "T, MB", "For traffic, MB", "C, MB"]
    measures = ["Server time, s", "T", "USD per 1,000", "T", "For cost, USD ‡", "C"]
    measures += ["Runs a minute", "T"]
    tenfold = [
        "1x, s",
        "10x, s",
        "Growth",
        "Peak at 1x, MB",
        "Peak at 10x, MB",
        "Inputs at 10x, MB",
    ]
    return {
        "machine": f"Hardware: {machine['cores']} cores of an {machine['name']}, shared by all four "
        f"servers. One core does\n{machine['multiply_adds'] / 1e9:.1f} G 64-bit multiply-adds a "
        f"second, or both ends of {machine['tcp_bytes'] / 1e9:.2f} GB of loopback TCP.",
        "peers": table(peers, results["peers"], peer_cells),
        "details": table(details, results["peers"], detail_cells),
        "paper": table(paper, results["paper"], paper_cells),
        "measures": table(measures, results["paper"], measure_cells),
        "sweeps": table(["Online, s", "T", *measures], results["sweeps"], sweep_cells),
        "tenfold": table(tenfold, results["tenfold"], tenfold_cells),
        "other": table(["Measured", "Target"], results["other"], other_cells),
    }


def rewrite(page: Path, blocks: dict[str, str]) -> None:
    text = page.read_text()
    for name, block in blocks.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- /{name} -->", text, re.DOTALL)
        if not found:
            raise Failure(f"{page} has no markers for `{name}`")
        text = f"{text[: found.start(1)]}\n{block}\n\n{text[found.end(1) :]}"
    page.write_text(text)
