"""Time and peak memory at ten times the pixels. Needs 5 GB in the temporary folder."""

from __future__ import annotations

import tempfile
from pathlib import Path

from common import print_table
from timing import RUNS, SIDE, save, scene, start_up_seconds, unmix_cost


def main(folder: Path) -> None:
    made, start_up, costs = scene(SIDE), start_up_seconds(), []
    for repeats, empty in ((1, 0), (10, 0), (10, 9)):
        save(made, folder, repeats, empty=empty)
        costs.append([unmix_cost(folder, run, tries=2 if repeats == 1 else 1) for run in RUNS])
    rows = []
    for run, *sizes in zip(RUNS, *costs):
        small, large, _ = sizes
        growth = (large.seconds - start_up) / (small.seconds - start_up) / 10
        cells = [f"{size.seconds - start_up:.1f} s, {size.peak_mb:.0f} MB" for size in sizes]
        rows.append([run, *cells, f"{growth:.2f} ×", f"{large.peak_mb / small.peak_mb:.2f} ×"])
    header = ["run", "1024 rows", "10240 rows", "10240 rows, 90% empty", "time per pixel", "memory"]
    print_table("1024 columns × 224 bands; memory is that of the whole qgis_process", header, rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
