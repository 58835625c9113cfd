"""Time and peak memory at ten times the pixels. Needs 5 GB in the temporary folder."""

from __future__ import annotations

from pathlib import Path

import timing
from common import print_table
from timing import SIDE, Case, bare_read, chosen_runs, run_sections, save, unmix_cost


def growth(title: str, case: Case, folder: Path, *, with_empty: bool = False) -> None:
    sizes = {
        "once": (1, 0),
        "ten times": (10, 0),
        **({"ten times, 90% empty": (10, 9)} if with_empty else {}),
    }
    costs = []
    for repeats, empty in sizes.values():
        save(case, folder, repeats, empty=empty)
        costs.append([bare_read(folder), *(unmix_cost(folder, run) for run in chosen_runs())])
    rows = []
    for run, small, large, *rest in zip(["GDAL's bare read", *chosen_runs()], *costs):
        cells = [f"{size}, {size.peak_mb:.0f} MB" if size.peak_mb else size for size in (small, large, *rest)]
        memory = f"{large.peak_mb / small.peak_mb:.2f} ×" if small.peak_mb else ""
        rows.append([run, *cells, f"{large.seconds / small.seconds / 10:.2f} ×", memory])
    print_table(title, ["run", *sizes, "growth of time per pixel", "growth of memory"], rows)


def simulated(folder: Path) -> None:
    growth(f"SIM1, {SIDE} × {SIDE} × 224", timing.simulated(SIDE), folder, with_empty=True)


def real(folder: Path) -> None:
    growth("Berlin, 960 × 960 × 177", timing.berlin(960), folder)


def fine_heights(folder: Path) -> None:
    growth("Berlin, 240 × 240 × 177 at 30 m, under a 1 m DSM", timing.berlin_under_1_m(240), folder)


if __name__ == "__main__":
    run_sections(simulated, real, fine_heights, need_data=(real, fine_heights))
