"""One self-contained page about a run of “Assess accuracy”."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.feedback import Feedback
from ..display.colours import material_colours
from ..display.rounding import percent
from ..framework.translation import tr
from .figures import labelled
from .markup import Markup, notes_section, table, tag, write_page

if TYPE_CHECKING:
    from ...geodata.assessment import Assessment

_SIDE, _LEFT, _TOP, _BOTTOM, _RIGHT = 240, 48, 8, 46, 12  # of a scatter plot
_INK = "#16406e"


def write_accuracy_report(
    path: str, title: str, files: Mapping[str, Sequence[str]], result: Assessment, feedback: Feedback
) -> None:
    """`files` are those that were compared, by their role. A layer in memory has none."""
    sources = [[role, tag("bdi", os.path.basename(paths[0]))] for role, paths in files.items() if any(paths)]
    names = [row["material"] for row in result.materials]
    labels = [labelled(*pair) for pair in zip(names, material_colours(names))]
    plots = [_scatter(*each) for each in zip(labels, result.materials, result.scatter)]
    how = tr(
        "Darker cells hold more {unit}, on a logarithmic scale. A perfect estimate lies on the diagonal."
    )
    sections = {
        tr("Overall"): [_verdict(result), table([], sources + _overall(result), class_="settings")],
        tr("Per material"): _per_material(result, labels),
        tr("Estimate against reference"): [
            tag("p", how.format(unit=_unit(result))),
            tag("div", *plots, class_="maps plots"),
        ],
        tr("Confusion matrix"): _confusion(result, labels),
        **notes_section(feedback),
    }
    write_page(path, title, sections, feedback.warnings)


def _unit(result: Assessment) -> str:
    return tr("pixels") if result.unit == "pixels" else tr("samples")


def _shown(value: float | None, form: str = ".3f") -> str:
    return "–" if value is None else format(value, form)


def _verdict(result: Assessment) -> Markup:
    sentence = tr(
        "Over {count:,} {unit}, a material's fraction is off by {points:.0f} percentage points on average"
    )
    sentence = sentence.format(count=result.places, unit=_unit(result), points=100 * result.mae)
    if result.wrong_dominant is not None:
        right = tr(", and the dominant material is right in {} of them")
        sentence += right.format(percent(1 - result.wrong_dominant))
    return tag("p", sentence, ".", class_="trust")


def _overall(result: Assessment) -> list[list[str]]:
    rows = {
        tr("Mean absolute error (MAE)"): result.mae,
        tr("Root mean square error (RMSE)"): result.rmse_whole,
        tr("RMSE on edges"): result.rmse_edges,
    }
    return [[name, _shown(value)] for name, value in rows.items() if value is not None]


def _per_material(result: Assessment, labels: Sequence[Markup]) -> list[Markup]:
    columns = {
        "mean_reference": (tr("Reference"), ".0%"),
        "mean_estimate": (tr("Estimate"), ".0%"),
        "bias": (tr("Bias"), "+.3f"),
        "mae": (tr("MAE"), ".3f"),
        "rmse": (tr("RMSE"), ".3f"),
        "r2": (tr("R²"), ".2f"),
        "correlation": (tr("Correlation"), ".2f"),
        "count": (_unit(result).capitalize(), ",d"),
    }
    rows = [
        [label, *(_shown(row[key], form) for key, (_, form) in columns.items())]
        for label, row in zip(labels, result.materials)
    ]
    how = tr(
        "Errors are in fractions from 0 to 1. Bias is the mean estimate less the mean reference. R² is 1 for "
        "a perfect estimate, and below 0 for one that is worse than the reference's own mean."
    )
    return [table([tr("Material"), *(name for name, _ in columns.values())], rows), tag("p", how)]


def _confusion(result: Assessment, labels: Sequence[Markup]) -> list[Markup]:
    if result.confusion is None:
        return []
    counts, right = result.confusion, result.confusion.diagonal()

    def shares(totals: np.ndarray) -> list[str]:
        return [_shown(part / total if total else None, ".0%") for part, total in zip(right, totals)]

    rows = [
        [label, *(tag("b" if at == row else "span", f"{n:,}") for at, n in enumerate(counts[row])), found]
        for row, (label, found) in enumerate(zip(labels, shares(counts.sum(axis=1))))
    ]
    rows.append([tr("User's accuracy"), *shares(counts.sum(axis=0))])
    how = tr(
        "The number of {unit} by their largest material: the reference's in rows, the estimate's in columns. "
        "Producer's accuracy is the share of a row that was found, user's that of a column that is right."
    )
    headings = [tr("Reference"), *(tag("bdi", name) for name in result.estimated), tr("Producer's accuracy")]
    return [table(headings, rows), tag("p", how.format(unit=_unit(result)))]


def _scatter(label: Markup, row: dict[str, Any], counts: np.ndarray) -> Markup:
    """`counts` is by the true and then the estimated fraction."""
    cell, floor = _SIDE / len(counts), _TOP + _SIDE
    weights = 0.3 + 0.7 * np.log(counts.clip(1)) / np.log(max(counts.max(), 3))
    parts = []
    for tick in (0, 0.5, 1):
        x, y = _LEFT + tick * _SIDE, floor - tick * _SIDE
        parts += [
            tag("path", d=f"M{x} {_TOP}V{floor}M{_LEFT} {y}h{_SIDE}"),
            tag("text", tick, x=x, y=floor + 18),
            tag("text", tick, x=_LEFT - 16, y=y + 4),
        ]
    cells = (
        tag(
            "rect",
            x=_LEFT + i * cell,
            y=floor - (j + 1) * cell,
            width=cell,
            height=cell,
            opacity=f"{weight:.2f}",
        )
        for (i, j), weight in zip(np.argwhere(counts), weights[counts > 0])
    )
    parts += [
        tag("g", *cells, fill=_INK, shape_rendering="crispEdges"),
        tag("path", d=f"M{_LEFT} {floor}l{_SIDE} -{_SIDE}", style="stroke: #d55e00"),
        tag("text", tr("Reference"), x=_LEFT + _SIDE / 2, y=floor + 38),
        tag("text", tr("Estimate"), transform=f"translate(12 {_TOP + _SIDE / 2}) rotate(-90)"),
    ]
    box = f"0 0 {_LEFT + _SIDE + _RIGHT} {floor + _BOTTOM}"
    figures = tr("RMSE {rmse}, R² {r2}").format(rmse=_shown(row["rmse"]), r2=_shown(row["r2"], ".2f"))
    return tag(
        "figure",
        tag("figcaption", label),
        tag("div", figures, class_="key"),
        tag("svg", *parts, viewBox=box, role="img", aria_label=row["material"]),
    )
