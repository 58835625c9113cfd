"""The bands of common multispectral sensors."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..feedback import Feedback
from .band_names import are_positions, band_key, colour_of, not_reflectance

MOST_BANDS = 16  # of a multispectral image
_SAME_CENTRE = 0.012  # of the wavelength: Sentinel-2's B8 is quoted as both 833 and 842 nm
_THERMAL_NM = 3000.0  # beyond this the ground is seen by its own heat
_USUAL_WIDTH = 0.05  # of the wavelength; about the median of the bands below


@dataclass(frozen=True)
class Sensor:
    name: str
    called: str  # a pattern for what people type, in lower case without spaces or dashes
    table: str  # "name centre/width" in nm; a second name follows "="
    stacks: tuple[str, ...] = ()  # usual choices of bands, besides all of them
    mark: str = "(?!)"  # a pattern that only this sensor's file or band names have
    atmospheric: tuple[str, ...] = ()  # the bands that measure cirrus and water vapour

    @property
    def bands(self) -> dict[str, tuple[float, float]]:
        """Centre and width by `band_key`."""
        rows = re.findall(r"(\S+) ([\d.]+)/(\d+)", self.table)
        return {key: (float(nm), float(width)) for keys, nm, width in rows for key in keys.split("=")}

    def stack(self, count: int) -> list[str] | None:
        """The names of the usual stack of `count` bands."""
        stacks = [re.findall(r"(\w+)\S* [\d.]+/", self.table), *map(str.split, self.stacks)]
        return next((names for names in stacks if len(names) == count), None)

    def axis(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Centres and widths; NaN for a name that is none of this sensor's reflective bands."""
        is_other = not_reflectance(names, len(names))
        rows = [(np.nan, np.nan) if other else self._band(name) for name, other in zip(names, is_other)]
        centres_nm, fwhm_nm = np.array(rows).T
        return centres_nm, fwhm_nm

    def _band(self, name: str) -> tuple[float, float]:
        bands, key = self.bands, band_key(name)
        if quoted := re.fullmatch(r"[a-z]{3,}(\d{3})", key):  # Red-668
            centre, width = min(bands.values(), key=lambda band: abs(band[0] - int(quoted[1])))
            return (centre, width) if abs(centre - int(quoted[1])) <= width else (np.nan, np.nan)
        return bands.get(key, (np.nan, np.nan))


SENTINEL_2 = Sensor(
    "Sentinel-2",
    "(sentinel|s)2[abc]?(msi)?",
    "b1=coastal 443/21 b2=blue 492/66 b3=green 560/36 b4=red 665/31 b5=rededge1 704/15 b6=rededge2 740/15 "
    "b7=rededge3 783/20 b8=nir=nir1=nirbroad=nirwide 833/106 b8a=nir08=nir2=nirnarrow=rededge4 865/21 "
    "b9=nir09=watervapor=watervapour 945/20 b10=cirrus 1374/31 b11=swir1 1614/91 b12=swir2 2202/175",
    ("b1 b2 b3 b4 b5 b6 b7 b8 b8a b9 b11 b12", "b2 b3 b4 b5 b6 b7 b8 b8a b11 b12", "b2 b3 b4 b8"),
    r"S2[ABC]_MSI|T\d\d[A-Z]{3}_\d{8}T\d{6}|HLS\.?S30|(?i:(?<![a-z])b0?8a(?![a-z]))|(?i:red[ _]?edge[ _]?3)",
    ("b9", "b10"),
)
LANDSAT_OLI = Sensor(
    "Landsat 8-9",
    "landsat(8|9|89)(oli)?|oli",
    "b1=coastal 443/16 b2=blue 482/60 b3=green 561/57 b4=red 655/37 b5=nir=nir08=nirnarrow 865/28 "
    "b6=swir1 1609/85 b7=swir2 2201/187 b8=pan 590/172 b9=cirrus 1373/20",
    ("b1 b2 b3 b4 b5 b6 b7", "b2 b3 b4 b5 b6 b7"),
    r"L[CO]0[89]_|HLS\.?L30|(?i:sr_b(and)?6|st_b10)",
    ("b9",),
)
LANDSAT_TM = Sensor(
    "Landsat 4-7",
    "landsat(4|5|7|45|47)(tm|etm)?|tm|etm",
    "b1=blue 485/70 b2=green 560/80 b3=red 660/60 b4=nir=nir08 835/130 b5=swir1 1650/200 b7=swir2 2220/260",
    mark=r"LT0[45]_|LE07_|(?i:st_b6|sr_b(and)?1.*sr_b(and)?5\s\S*sr_b(and)?7)",
)
CAMERAS = (
    Sensor(
        "MicaSense RedEdge",
        "micasense|(micasense)?(rededge(mx|m|p)?|altum(pt)?)",
        "blue 475/32 green 560/27 red 668/14 rededge 717/12 nir 842/57",
        mark="(?i:lwir)",
    ),
    Sensor(
        "MicaSense Dual",
        "(micasense)?(rededge(mx|p)?)?dual",
        "blue444 444/28 blue 475/32 green531 531/14 green 560/27 red650 650/16 red 668/14 rededge705 705/10 "
        "rededge 717/12 rededge740 740/18 nir 842/57",
        mark="(?i:blue.?444)",
    ),
    Sensor(
        "DJI P4 Multispectral",
        "(dji)?(p|phantom)4m(ultispectral)?",
        "blue 450/32 green 560/32 red 650/32 rededge 730/32 nir 840/52",
    ),
    Sensor(
        "DJI Mavic 3M",
        "(dji)?(m|mavic)3m(ultispectral)?",
        "green 560/32 red 650/32 rededge 730/32 nir 860/52",
    ),
    Sensor("Parrot Sequoia", "(parrot)?sequoia", "green 550/40 red 660/40 rededge 735/10 nir 790/40"),
)
SENSORS = (
    SENTINEL_2,
    LANDSAT_OLI,
    LANDSAT_TM,
    Sensor(
        "MODIS",
        "modis",
        "b1 645/50 b2 858.5/35 b3 469/20 b4 555/20 b5 1240/20 b6 1640/24 b7 2130/50",
        mark="sur_refl_b0",
    ),
    Sensor(
        "PlanetScope SuperDove",
        "planet(scope)?|(planetscope)?superdove",
        "coastal 443/20 blue 490/50 greeni=green1 531/36 green=greenii=green2 565/36 yellow 610/20 "
        "red 665/31 rededge 705/15 nir 865/40",
        ("blue green red nir",),
        mark="(?i:green[ _-]?i(?![a-z]))",
    ),
    Sensor(
        "WorldView-2",
        "(worldview|wv)(2|3|23)",
        "coastal 425/50 blue 480/60 green 545/70 yellow 605/40 red 660/60 rededge 725/40 "
        "nir1=nir 832.5/125 nir2 950/180",
        ("blue green red nir1",),
    ),
    *CAMERAS,
)


def sensor_called(text: str) -> Sensor | None:
    typed = re.sub(r"[\W_]", "", text.casefold())
    return next((sensor for sensor in SENSORS if re.fullmatch(sensor.called, typed)), None)


def sensor_of(names: Sequence[str], file_name: str = "") -> Sensor | None:
    """The sensor that these band names can only be of. B1 to B7 alone could be anyone's."""
    reflective = [name for name, other in zip(names, not_reflectance(names, len(names))) if not other]
    if not 2 <= len(reflective) <= 2 * MOST_BANDS or are_positions(names):
        return None
    keys = set(map(band_key, reflective))
    text = " ".join([file_name, *names])
    marked = [sensor for sensor in SENSORS if re.search(sensor.mark, text)]
    has_gap = "b12" in keys and "b10" not in keys and keys <= SENTINEL_2.bands.keys()
    marked += [SENTINEL_2] if has_gap or keys == {"b2", "b3", "b4", "b8"} else []
    return next((one for one in marked if 2 * len(keys & one.bands.keys()) >= max(len(reflective), 4)), None)


def likeliest_camera(
    names: Sequence[str], in_use: np.ndarray, feedback: Feedback
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """A last resort: centres and widths of the commonest camera whose bands have just these colours."""
    colours = [colour_of(name) for name in names]
    used = sorted(colour for colour, kept in zip(colours, in_use) if kept)
    cameras = [sensor for sensor in SENSORS if sorted(sensor.bands) in (used, sorted(colours))]
    if not cameras:
        return None, None
    others = "".join(f", or {camera.name}" for camera in cameras[1:])
    feedback.warn(
        f"The image names its bands by colour alone, and they are taken as those of {cameras[0].name}; set "
        f"WAVELENGTHS to the camera's name ({cameras[0].name}{others}) or to its wavelengths."
    )
    return cameras[0].axis(colours)


def sensor_at(wavelengths_nm: np.ndarray) -> tuple[Sensor, np.ndarray] | None:
    """The sensor that has a band at each of these wavelengths, and those bands' widths."""
    found = []
    for sensor in SENSORS if 3 <= len(wavelengths_nm) <= MOST_BANDS else ():
        centres_nm, fwhm_nm = np.unique(list(sensor.bands.values()), axis=0).T
        apart = np.abs(np.log(wavelengths_nm[:, None] / centres_nm))
        nearest = apart.argmin(axis=1)
        if apart.min(axis=1).max() <= _SAME_CENTRE and len(set(nearest)) == len(nearest):
            found.append((apart.min(axis=1).mean(), sensor, fwhm_nm[nearest]))
    return min(found, key=lambda item: item[0])[1:] if found else None


def atmospheric_bands(wavelengths_nm: np.ndarray) -> np.ndarray:
    """A known sensor's cirrus and water vapour bands, and thermal bands among reflective ones."""
    reflective = wavelengths_nm < _THERMAL_NM
    found = wavelengths_nm >= _THERMAL_NM
    found &= found.sum() < reflective.sum()
    if known := sensor_at(np.unique(wavelengths_nm[reflective])):
        for key in known[0].atmospheric:
            found |= np.abs(wavelengths_nm / known[0].bands[key][0] - 1) <= _SAME_CENTRE
    return found


def usual_widths(wavelengths_nm: np.ndarray, spacing_nm: np.ndarray) -> tuple[np.ndarray, str]:
    """Widths for bands that state none, and a phrase for them. Only a spectrometer's bands adjoin."""
    if known := sensor_at(wavelengths_nm):
        return known[1], f"the widths of {known[0].name}, whose bands these resemble"
    if len(wavelengths_nm) > MOST_BANDS or (spacing_nm <= _USUAL_WIDTH * wavelengths_nm).all():
        return spacing_nm, "their spacing as their width"
    phrase = f"widths of up to {_USUAL_WIDTH:.0%} of the wavelength, a guess; WAVELENGTHS can give them"
    return np.minimum(spacing_nm, _USUAL_WIDTH * wavelengths_nm), phrase
