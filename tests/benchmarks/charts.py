"""Draws the two bar charts as SVG."""

from dataclasses import dataclass
from html import escape

from case import Json
from tables import ESTIMATED, PAPER, PEERS, STORED, figure, peer_name

WIDTH, LEFT, SPAN, TOP, PITCH, BAR = 820, 260, 380, 62, 36, 13
OURS, THEIRS, INK = "#1f6fb2", "#b8bec6", "#24292f"


@dataclass(frozen=True)
class Pair:
    title: str
    ours: float
    theirs: float
    rival: str
    mark: str = ""


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def chart(heading: str, note: str, pairs: list[Pair]) -> str:
    """Each pair has its own scale, as the times are hundreds of times apart."""
    height = TOP + PITCH * len(pairs) + 8
    parts = [
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        text(16, 26, heading, 'font-size="16" font-weight="bold"'),
        text(16, 45, f"Shorter is better. Each pair of bars has its own scale. {note}"),
    ]
    for number, pair in enumerate(pairs):
        y = TOP + PITCH * number
        parts.append(text(LEFT - 10, y + BAR + 5, pair.title, 'text-anchor="end"'))
        bars = (pair.ours, OURS, f"Tetrad{pair.mark}"), (pair.theirs, THEIRS, pair.rival)
        for seconds, colour, owner in bars:
            width = SPAN * seconds / max(pair.ours, pair.theirs)
            parts.append(
                f'<rect x="{LEFT}" y="{y}" width="{width:.1f}" height="{BAR}" fill="{colour}"/>'
            )
            parts.append(text(LEFT + width + 6, y + BAR - 2, f"{figure(seconds)} s, {owner}"))
            y += BAR + 1
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12" fill="{INK}">'
    )
    return "\n".join([opening, f"<title>{escape(heading)}</title>", *parts, "</svg>\n"])


def against_peers(group: Json) -> str:
    pairs = []
    for name, row in group.items():
        rival = peer_name(name, row) + ("" if "peer" in row else STORED)
        theirs = row.get("peer", PEERS[name])["seconds"]
        pairs.append(Pair(row["title"], row["seconds"], theirs, rival))
    has_stored = any(STORED in pair.rival for pair in pairs)
    note = "† A stored best time, from another machine." if has_stored else ""
    return chart("Whole runs on loopback, preprocessing included", note, pairs)


def against_paper(group: Json) -> str:
    pairs = []
    for name, row in group.items():
        ours, theirs = row["online_seconds"], PAPER[name]["online_seconds"]
        pairs.append(Pair(row["title"], ours, theirs, "the paper", ESTIMATED * row["estimated"]))
    return chart("Online time on the paper's WAN, simulated", "‡ Estimated.", pairs)
