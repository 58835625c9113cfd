"""The words by which a table's headings say what a row or a column holds."""

from __future__ import annotations

import re


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


UNIT = r"(?:nm|[uµμ]m|(?:nano|mi[ck]ro)(?:met(?:er|re)|n)s?|cm-1)"
WAVELENGTH = _words(
    r"\W*(?:(?:band|cent(?:er|re|ral))\W*_?)?(?:wave(?:[\W_]?(?:len|num)(?!.*unit).*)?|wa?ve?ln?s?|wl|lambda|λ"
    rf"|cent(?:er|re)|wellenl\w+ge|longueurs?.d.onde|longitud.de.onda|lunghezza.d.onda|golflengte|{UNIT})"
    rf"(?:[\W_]*(?:in[\W_])?{UNIT})?\W*(?:(?<=\.)\d+)?"  # R and pandas number a repeated heading
)
BAND = _words(r"\W*(?:band[ae]?s?|chan(?:nel)?|kanal)(?:[\W_]*(?:n[or]?|number|index|id|name|label))?\W*")
WIDTH = _words(r"(?:fwhm|band[\W_]?width)(?:[\W_]+\w+\W*)?")
GOOD = _words(r"bbl|good[\W_]?bands?")
QUANTITY = _words(r"(?:refl\w*|values?|y)(?:\W+(?:percent|pct|%))?\W*")
REPLICATE = _words(r"(?:rep|repl|replicates?|repeat|repetition|scan|measurement)[\W_]*(?:\d+|n[or]|id)?")

# Row numbers, as R, readr, pandas, Earth Engine and GIS programs head them.
INDEX = _words(
    r"|x(?:\.\d+)?|x1|\.\.\.\d+|unnamed\W+\d[\w.]*|level_0|(?:system.)?index|row\W?(?:names?)?"
    r"|(?:f|o|object|ogc_f)?id|field_1|n[or]\.?|#"
)
PLACE = _words(r"\.geo|geom\w*|wkt\w*|[xyz]|lat\w*|lon(?:g|gitude)?|easting|northing|row|col(?:umn)?|cell")

_COLOUR = r"violet|(?:deep[\W_]?)?blue|green|yellow|orange|red|[rgb]"
BAND_NAME = _words(
    r"(?:(?:sr|st|toa|boa|sur_refl)_)?(?:b|band|ch|channel)[\W_]*\d{1,4}a?(?:[\W_]+[a-z][\w -]*\W?)?"
    rf"|oa\d\d\w*|(?:{_COLOUR}|coastal(?:[\W_]?(?:blue|aerosol))?|aerosols?|ultra[\W_]?blue|red[\W_]?edge|re"
    r"|(?:narrow[\W_]?)?nir(?:[\W_]?(?:narrow|broad))?|near[\W_]?i(?:r|nfra\W?red)|[smlt]w?ir|tirs|thermal"
    r"|pan(?:chro\w*)?|cirrus|water[\W_]?vapou?r)(?:[\W_]*(?:\d+|i{1,3}))?"
)
ONLY_A_BAND = _words(
    r"(?:\w+_)?(?:b|band|ch|channel|oa)[\W_]*\d|nir|near|swir|red[\W_]?edge"
)  # how it starts

_STATISTICS = {
    "mean": "mean|avg|average|mittelwert|moyenne",
    "median": "median",
    "deviation": r"sd|std|std?[\W_]*dev[a-z]*|standard.deviation|stabw|uncertainty|±|\+/?-",
    "error": r"sem?|std?[\W_]*err(?:or)?|standard.error|err(?:or)?|unc|sigma|dev|var(?:iance)?|mad|iqr|ci\d*",
    "ratio": "cv",
    "count": "n|count",
    "low": r"min(?:imum)?|ci[\W_]?low(?:er)?|lower[\W_]?ci|lwr|[qp](?:0?5|10|25)|q1|25%",
    "high": r"max(?:imum)?|ci[\W_]?(?:high|upper)|upper[\W_]?ci|upr|[qp](?:75|90|95)|q3|75%",
    "sum": "total|sum",
}
_ANY = "|".join(f"(?P<{kind}>{words})" for kind, words in _STATISTICS.items())
_STATISTIC_FORMS = (
    _words(rf"(?:{_ANY})(?P<of>)(?:\.+\d+)?"),
    _words(rf"(?P<of>.*?[^\s_.(\[:-])(?:[\s_.(\[:-]+|(?-i:(?<=[a-z])(?=[A-Z])))(?:{_ANY})[.)\]]?"),
    _words(rf"(?:{_ANY})[\s_.(\[:-]+(?P<of>.+?)[.)\]]?"),
)
CENTRES = ("", "mean", "median")


def statistic(heading: str) -> tuple[str, str]:
    """The kind of statistic that a heading names ("" if none), and of what: oak_sd, SD (oak), or just sd."""
    for form in _STATISTIC_FORMS if len(heading) < 100 else ():
        if match := form.fullmatch(heading):
            return next(kind for kind in _STATISTICS if match[kind]), match["of"]
    return "", heading


def is_statistic(heading: str) -> bool:
    """Whether a heading is a statistic's name and no more."""
    kind, of = statistic(heading)
    return bool(kind) and not of


def are_statistics(cells: list[str]) -> bool:
    """Whether a line of a table tells means from deviations and the like. pandas calls the median 50%."""
    return len(set(cells)) > 1 and all(is_statistic(cell) or cell == "50%" for cell in set(cells))
