"""The time of a search in a stored index of PTB-XL, and how many of the true neighbours its shortlist finds."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from ptbxl_fold import LEAD_SETS

import ecgtorch
from ecgtorch.inference import ShapeIndex
from ecgtorch.io import find_records

from common import in_new_process, run, seconds, show
from databases import require

QUERIES = 1000


def search_rows(index: ShapeIndex, queries: list[ecgtorch.Record]) -> list[dict]:
    rows = []
    for name, leads in (LEAD_SETS | {"II and V5": ("II", "V5")}).items():
        own, start = [query.select(leads) for query in queries], time.perf_counter()
        index.search(own[0])
        row, found = {"leads": name, "first query s": time.perf_counter() - start}, []
        for kind, exact in (("shortlist", False), ("exact", True)):
            start = time.perf_counter()
            table = index.search(own, exact=exact).dropna(subset="neighbour")
            row[f"{kind} ms a query"] = 1e3 * (time.perf_counter() - start) / len(own)
            found.append(set(zip(table["record"], table["neighbour"], strict=True)))
        rows.append(row | {"neighbours": len(found[1]), "recall %": 100 * len(found[0] & found[1]) / len(found[1])})
    return rows


def main() -> None:
    paths, model = find_records(require("ptb-xl/records100")), ecgtorch.load_model("shape-metric")
    queries = [ecgtorch.read(path) for path in np.random.default_rng(0).permutation(paths)[:QUERIES].tolist()]
    with tempfile.TemporaryDirectory() as folder:
        file, index, start = Path(folder, "library.index"), ShapeIndex(model), time.perf_counter()
        index.update(paths)
        index.save(file)
        built, index = time.perf_counter() - start, ShapeIndex.load(file, model)
        command = ("-m", "ecgtorch", "similar", paths[0], "--index", str(file), "--out", folder)
        times = {
            "make the index": built,
            "open it": seconds(partial(ShapeIndex.load, file, model)),
            "read and answer one query": seconds(partial(index.search, paths[0])),
            "the command, in a new process": min(in_new_process(*command)[0] for _ in range(3)),
            "import torch, in a new process": min(in_new_process("-c", "import torch")[0] for _ in range(3)),
        }
        title = f"An index of {len(index)} records, {file.stat().st_size / 1e6:.0f} MB"
        show(title, ({"step": step, "s": taken} for step, taken in times.items()))
        show(
            f"The five nearest of {len(queries)} of its records, with their preprocessing", search_rows(index, queries)
        )


if __name__ == "__main__":
    run(main)
