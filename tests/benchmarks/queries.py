"""Queries on tables: seven of TPC-H's against DuckDB, and the overlap example against pandas."""

import json
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from binaries import Binaries, summed
from case import PROGRAMS, ROOT, Failure, Json
from sampling import interleave, run_peer

Rows = list[tuple[Any, ...]]

# A mean is a `fix`. All other results are exact.
MEAN_TOLERANCE = 2.0**-12

NET = "l_extendedprice * (1 - l_discount)"
IS_HIGH = "o_orderpriority in ('1-URGENT', '2-HIGH')"
SQL = {
    "q1": f"""select l_returnflag, l_linestatus, sum(l_quantity), sum(l_extendedprice), sum({NET}),
        sum({NET} * (1 + l_tax)), avg(l_quantity), avg(l_extendedprice), avg(l_discount), count(*)
        from lineitem where l_shipdate <= '1998-09-02' group by all order by 1, 2""",
    "q3": f"""select l_orderkey, sum({NET}), o_orderdate, o_shippriority
        from customer join orders on c_custkey = o_custkey join lineitem on l_orderkey = o_orderkey
        where c_mktsegment = 'BUILDING' and o_orderdate < '1995-03-15' and l_shipdate > '1995-03-15'
        group by all order by 2 desc, 3 limit 10""",
    "q4": """select o_orderpriority, count(*) from orders
        semi join lineitem on l_orderkey = o_orderkey and l_commitdate < l_receiptdate
        where o_orderdate between '1993-07-01' and '1993-09-30' group by all order by 1""",
    "q6": """select sum(l_extendedprice * l_discount) from lineitem
        where year(l_shipdate) = 1994 and l_discount between 0.05 and 0.07 and l_quantity < 24""",
    "q12": f"""select l_shipmode, count_if({IS_HIGH}), count_if(not {IS_HIGH})
        from orders join lineitem on o_orderkey = l_orderkey
        where l_shipmode in ('MAIL', 'SHIP') and year(l_receiptdate) = 1994
        and l_shipdate < l_commitdate and l_commitdate < l_receiptdate group by all order by 1""",
    "q13": """select n, count(*) from (select c_custkey, count(o_orderkey) as n from customer
        left join orders on c_custkey = o_custkey and o_comment not like '%special%requests%'
        group by all) group by all order by 2 desc, 1 desc""",
    "q18": """select c_name, c_custkey, o_orderkey, o_orderdate, o_totalprice, sum(l_quantity)
        from customer join orders on c_custkey = o_custkey join lineitem on l_orderkey = o_orderkey
        group by all having sum(l_quantity) > 300 order by 5 desc, 4 limit 100""",
}
TABLES = ("customer", "orders", "lineitem")
OVERLAP_ROWS = {"overlap": 100_000, "overlap-tenfold": 1_000_000}


def is_same(got: object, wanted: object) -> bool:
    if isinstance(wanted, float) and isinstance(got, Decimal):
        return abs(float(got) - wanted) <= MEAN_TOLERANCE
    return got == (str(wanted) if isinstance(got, str) else wanted)


def run(binaries: Binaries, program: Path, inputs: Mapping[str, Path], wanted: Rows) -> Json:
    """One run's `--stats`, if its one output has these rows."""
    given = [f"--input={name}={file}" for name, file in inputs.items()]
    with tempfile.NamedTemporaryFile(suffix=".json") as report:
        wall, text = binaries.call(
            "tetrad", "run", program, *given, "--json", "--stats", report.name
        )
        stats = json.loads(Path(report.name).read_text())
    (records,) = json.loads(text, parse_float=Decimal).values()
    got = [cell for record in records for cell in record.values()]
    cells = [cell for row in wanted for cell in row]
    if not cells or len(got) != len(cells) or not all(map(is_same, got, cells)):
        raise Failure(f"{program.name} differs from its reference")
    return summed(stats, wall)


def tpch(name: str, folder: Path, scale: float) -> tuple[Path, dict[str, Path], Rows]:
    import duckdb

    command = ["tpchgen-cli", "parquet", f"-s{0.01 * scale}", f"--tables={','.join(TABLES)}"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    files = {table: folder / f"{table}.parquet" for table in TABLES if table in SQL[name].split()}
    with duckdb.connect() as database:
        for table, file in files.items():
            database.read_parquet(str(file)).create_view(table)
        return PROGRAMS / f"tpch/{name}.tet", files, database.execute(SQL[name]).fetchall()


def overlap(name: str, folder: Path, scale: float) -> tuple[Path, dict[str, Path], Rows]:
    import pandas as pd

    count, generator = max(8, round(OVERLAP_ROWS[name] * scale)), np.random.default_rng(1)
    regions = ["north", "south", "east", "west"]
    emails = [f"user{n}@example.org" for n in generator.permutation(count)]
    customers = pd.DataFrame({"email": emails, "region": generator.choice(regions, count)})
    emails = [f" User{n}@Example.org" for n in generator.integers(0, 2 * count, count)]
    cents = pd.Series(generator.integers(0, 10**7, count)).where(generator.random(count) > 0.1)
    orders = pd.DataFrame({"email": emails, "spend": cents / 100})
    files = {"customers": folder / "customers.csv", "orders": folder / "orders.csv"}
    customers.to_csv(files["customers"], index=False)
    orders.to_csv(files["orders"], index=False)
    cleaned = orders.assign(email=orders["email"].str.strip().str.lower(), cents=cents)
    groups = cleaned.merge(customers, on="email").groupby("region")["cents"]
    sizes, totals = groups.size(), groups.sum()
    wanted = [(it, sizes[it], Decimal(int(totals[it])) / 100) for it in regions if it in sizes]
    return ROOT / "examples/customer-overlap/overlap.tet", files, wanted


def measure(name: str, binaries: Binaries, scale: float, peer: Sequence[str] | None) -> Json:
    with tempfile.TemporaryDirectory(prefix="tetrad-bench-") as folder:
        try:
            case = (tpch if name in SQL else overlap)(name, Path(folder), scale)
        except (ImportError, FileNotFoundError) as error:
            raise Failure(f"{error}: `pip install duckdb pandas tpchgen-cli`") from None
        sides: dict[str, Callable[[], Json]] = {"ours": partial(run, binaries, *case)}
        if peer:
            sides["peer"] = partial(run_peer, peer)
        results = interleave(sides, binaries.repeat)
    return results.pop("ours") | results


TITLES = {name: f"TPC-H {name.upper()}" for name in SQL} | {
    name: f"Customer overlap, {rows:,} rows a side" for name, rows in OVERLAP_ROWS.items()
}
