"""Learn each part of `auto` from a sample of the scene, in the order in which the parts are applied."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...edges import linked
from ...feedback import Feedback
from ...heights.terrain import high_value, read_heights, register
from ...options import Options
from ...solvers.fcls import fcls
from ...solvers.mixing import Mixing
from ...source import Sample, Source
from ...spectra.library import Library, material_means
from ...spectra.variability import library_scatter
from .frame import learn_frame
from .height_prior import HeightPrior, learn_shares
from .links import EDGE_SLACK, height_steps, image_steps, learn_odds
from .metric import inverse_root, model_error
from .model import Auto
from .pooling import learn_kinds
from .shadows import learn_tint
from .smoothing import REFITS, learn_strengths

STEPS = (
    "band weights",
    "variability",
    "registration",
    "shadow tint",
    "height edges",
    "smoothing",
    "refit",
    "pooling",
    "height prior",
    "deep shade",
)
_FEWEST_LINKS = 200
_PRIOR_STRENGTH = 0.7


def learn_auto(
    blank: Auto,
    source: Source,
    sample: Sample,
    library: Library,
    noise: np.ndarray,
    options: Options,
    feedback: Feedback,
) -> Auto:
    """`blank` has the shade and the stated ranges. `noise` is the variance of each band."""
    steps = set(STEPS) - set(options.left_out)
    valid, links, check = sample.valid, linked(sample.valid), feedback.check
    if links.sum() < _FEWEST_LINKS:
        feedback.note("The image is too small to learn from, so each pixel is unmixed on its own.")
        return blank

    spectra = material_means(library)
    variability, distrust, persistence = model_error(sample.spectra, valid, spectra, noise)
    if (scatter := library_scatter(library)) is not None:
        variability, distrust = variability + scatter, distrust + scatter
    varies = bool(distrust.any())
    if varies and "variability" in steps:
        feedback.note("Spectra vary within materials, so the ways in which they vary count less in the fit.")
    else:
        variability, distrust = 0 * variability, 0 * distrust
    # The floor keeps bands that were interpolated, and so look free of noise, from deciding alone.
    by_band = noise if "band weights" in steps else np.full_like(noise, noise.mean())
    mixing = Mixing.of(spectra, inverse_root(distrust + np.diag(by_band + 0.1 * noise.mean())))
    coordinates, axes = mixing.coordinates(sample.spectra), mixing.axes
    shade = None if blank.shade is None else mixing.vertices[:, blank.shade]
    in_plane = axes * noise @ axes.T + 1e-6 * np.eye(len(axes))
    frame = learn_frame(coordinates, valid, in_plane, axes @ variability @ axes.T * (1 - persistence), shade)
    auto = replace(blank, mixing=mixing, frame=frame, fills_deep_shade="deep shade" in steps)
    seeds, brightness = frame.enter(coordinates)
    feedback.progress(0.3)

    surface, level = None, np.full(valid.shape, np.nan, np.float32)
    if source.dsm:
        shift = _shift(np.sqrt(image_steps(seeds, brightness**2)), sample.stack(source.dsm), links, feedback)
        if shift is not None:
            auto = replace(auto, shift=shift if "registration" in steps else (0, 0))
            surface, above_ground = sample.stack(lambda window: read_heights(source, window, auto.shift))
            auto = replace(auto, top=high_value(above_ground[valid], 98))
            level = auto.level(above_ground)

    if auto.shade is not None and "shadow tint" in steps:
        tint = learn_tint(seeds, brightness, fcls(mixing, coordinates, check)[auto.shade], valid, level)
        if tint is not None:
            feedback.note("Learnt the colour of shadows across their edges, and took it out.")
        auto = replace(auto, tint=tint)
    points, _ = auto.points(frame, coordinates, check)

    if "smoothing" in steps and options.smoothing != 0:
        guide = surface if "height edges" in steps else None
        auto = replace(auto, odds=learn_odds(image_steps(points, brightness**2), len(points), links, guide))
    slack = auto.slack(points, brightness, valid, surface)
    if auto.odds is not None:
        choices = REFITS if "refit" in steps else (0,)
        strengths, refits = learn_strengths(points, brightness**2, slack, valid, choices, check)
        auto = replace(auto, strengths=strengths, refits=refits)
        auto = _with_chosen_strength(
            auto, options.smoothing, float(np.mean(slack[links] < EDGE_SLACK)), feedback
        )
    points, left, _ = auto.smoothed(points, brightness, slack, check)
    feedback.progress(0.7)

    if "pooling" in steps:
        kinds = learn_kinds(points[:, valid], left[valid], level[valid], seeds[:, valid], check)
        auto = replace(auto, kinds=kinds)
    strength = _PRIOR_STRENGTH * persistence
    if varies and auto.top is not None and "height prior" in steps:
        every = np.s_[..., :: valid.sum() // 8000 + 1]
        shares = learn_shares(
            mixing,
            frame.leave(points, brightness)[:, valid][every],
            level[valid][every],
            auto.shade,
            {index: auto.level(heights) for index, heights in _sampled_heights(library).items()},
            strength,
            check,
        )
        auto = replace(auto, prior=HeightPrior(shares, strength, auto.shade))
        _tell_heights(shares, library.materials, auto.shade, feedback)
    return auto


def _shift(
    steps: np.ndarray, surface: np.ndarray, links: np.ndarray, feedback: Feedback
) -> tuple[int, int] | None:
    """How to move the heights; None if they are of no use."""
    found = register(steps, height_steps(surface), links)
    if not found.matches:
        feedback.note(
            "The DSM's edges do not follow the image's, so nothing is learnt from heights; if you expected "
            "them to, check that both show the same place and are within 3 pixels of each other."
        )
        return None
    down, right = found.best
    move = " and ".join(
        f"{abs(pixels)} px {ways[pixels > 0]}"
        for pixels, ways in ((down, ("up", "down")), (right, ("left", "right")))
        if pixels
    )
    if found.is_clear:
        feedback.note(f"The DSM is out of register with the image, and is moved {move}.")
        return found.best
    doubt = (
        f"; moving it {move} fits a little better, but not clearly enough to do so" if down or right else ""
    )
    feedback.note(f"The DSM's edges follow the image's{doubt}.")
    return 0, 0


def _with_chosen_strength(auto: Auto, wanted: float | None, share: float, feedback: Feedback) -> Auto:
    if wanted is not None and auto.strengths is not None:
        auto = replace(auto, strengths=auto.strengths * wanted / auto.strength)
    reason = "for the lowest estimated error" if wanted is None else "as LAMBDA says"
    word = "lightly" if auto.strength < 0.3 else "moderately" if auto.strength < 5 else "strongly"
    feedback.note(
        f"About {share:.0%} of neighbours look alike, and are smoothed {word} "
        f"(λ = {auto.strength:.3g}, {reason})."
    )
    return auto


def _sampled_heights(library: Library) -> dict[int, np.ndarray]:
    found: dict[int, list[float]] = {}
    for name, text in zip(library.names, library.attributes.get("height_m", ())):
        try:
            height_m = float(text.replace(",", "."))
        except ValueError:
            continue
        if np.isfinite(height_m):
            found.setdefault(library.materials.index(name), []).append(height_m)
    return {index: np.array(heights) for index, heights in found.items()}


def _tell_heights(
    shares: np.ndarray, materials: tuple[str, ...], shade: int | None, feedback: Feedback
) -> None:
    leanings = np.log(shares[:, -1] / shares[:, 0])
    told = [
        f"'{name}' {'raised' if leaning > 0 else 'on the ground'}"
        for index, (name, leaning) in enumerate(zip(materials, leanings))
        if abs(leaning) > 1 and index != shade
    ]
    if told:
        feedback.note(f"Where spectra leave doubt, height decides; this scene mostly has {', '.join(told)}.")
