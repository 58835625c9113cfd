"""How much `auto` owes to constants that were chosen on the scenes that score it.

For each place in turn, every constant below takes the value that is best on the other places, and the place
is scored with those values.
"""

from __future__ import annotations

from contextlib import ExitStack
from importlib import import_module
from unittest.mock import patch

import labelled
from common import in_parallel, print_table, skip_without_data
from labelled import geometric_mean, kind_of

# The alternatives to each value in the code.
ALTERNATIVES = {
    "mixtures._MOST_PARTS": (2, 3),
    "mixtures._BRIGHTNESS": (0.03, 0.12),
    "mixtures._UNSEEN": (1.5, 4),
    "mixtures._SHADED": (0.15, 0.5),
    "mixtures._PARTLY_RAISED": (0.4,),
    "regression._WHITENING": (0.2, 0.4),
    "regression._WIDTH": (0.6, 1.2),
    "regression._HEIGHT_SCALE": (0.5, 1.3),
    "regression._RIDGE": (1e-4, 1e-3),
    "material_heights._STRETCH": (1.4,),
    "regression._AXES": (24,),
    "diffusion._AREA_M2": (6, 24),
    "diffusion._IMAGE_STEP": (0.8, 3),
}
Choice = tuple[tuple[str, float], ...]


def errors(job: tuple[str, Choice]) -> dict[str, float]:
    """Of a place's cases."""
    place, choice = job
    with ExitStack() as stack:
        for name, value in choice:
            module, constant = name.split(".")
            stack.enter_context(
                patch.object(import_module(f"lidar_unmixing.core.schemes.auto.{module}"), constant, value)
            )
        cases = {name: labelled.load(name) for name in cases_of(place)}
        return {name: case.error(case.unmixed()[0]) for name, case in cases.items()}


def cases_of(place: str) -> list[str]:
    return [
        name
        for name, row in labelled.listed().items()
        if row["folder"] == place and kind_of(name) != "in shadow"
    ]


def main() -> None:
    places = list(dict.fromkeys(row["folder"] for row in labelled.listed().values()))
    options = [[(), *(((name, value),) for value in values)] for name, values in ALTERNATIVES.items()]
    tried = in_parallel(
        errors, {(place, choice): None for place in places for each in options for choice in each}
    )

    def chosen_without(place: str) -> Choice:
        def elsewhere(choice: Choice) -> float:
            return geometric_mean(
                geometric_mean(tried[other, choice].values()) for other in places if other != place
            )

        return sum((min(each, key=elsewhere) for each in options), ())

    left_out = in_parallel(errors, [(place, chosen_without(place)) for place in places])
    shipped = {name: error for place in places for name, error in tried[place, ()].items()}
    held = {name: error for found in left_out.values() for name, error in found.items()}
    print_table(
        "The geometric mean of the errors",
        ["cases", "constants as shipped", "chosen without the place", "ratio"],
        (
            [kind, *(f"{mean:.3f}" for mean in means), f"{means[1] / means[0]:.2f}"]
            for kind in dict.fromkeys(map(kind_of, shipped))
            for means in [
                [
                    geometric_mean(e for name, e in each.items() if kind_of(name) == kind)
                    for each in (shipped, held)
                ]
            ]
        ),
    )
    print_table("What differs from the code", ["place left out", "constants"], left_out)


if __name__ == "__main__":
    skip_without_data()
    main()
