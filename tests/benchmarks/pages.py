"""Writes results into the manual: docs/performance.md, its charts and the README's headlines."""

from collections.abc import Collection
from pathlib import Path

import charts
import tables
from case import Failure, Json

# The other groups are only printed.
GROUPS = ("peers", "paper")


def write(root: Path, results: Json, groups: Collection[str]) -> None:
    """What the pages say of other groups stays, with the method and machine that it names."""
    for group in groups:
        for name, row in results[group].items():
            if "error" in row:
                raise Failure(f"the pages are unchanged, as {group}/{name} failed")
    docs, readme = root / "docs", root / "README.md"
    files, blocks = {}, {}
    if "peers" in groups:
        files[docs / "performance-peers.svg"] = charts.against_peers(results["peers"])
        chart = "![Times of Tetrad and its peers](performance-peers.svg)"
        blocks["peers"] = f"{tables.against_peers(results)}\n\n{chart}"
        blocks["details"] = tables.details(results)
        files[readme] = tables.rewritten(readme, {"headline": tables.headline(results)})
    if "paper" in groups:
        files[docs / "performance-paper.svg"] = charts.against_paper(results["paper"])
        chart = "![Online times of Tetrad and of the paper](performance-paper.svg)"
        blocks["paper"] = f"{tables.against_paper(results)}\n\n{chart}"
    files[docs / "performance.md"] = tables.rewritten(docs / "performance.md", blocks)
    for path, text in files.items():
        path.write_text(text)
