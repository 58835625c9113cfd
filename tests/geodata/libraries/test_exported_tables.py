"""Tables as R, pandas, Earth Engine and spreadsheets write them when nobody sets an option."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lidar_unmixing.core.errors import LibraryError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.selection import select_materials
from lidar_unmixing.geodata.libraries import read_library, write_library

AXES = {
    "nanometres": ("wavelength", ["450", "550", "650", "800"]),
    "micrometres": ("wavelength", ["0.45", "0.55", "0.65", "0.8"]),
    "numbers": ("band", ["1", "2", "3", "4"]),
    "sensor's names": ("band", ["B2", "B3", "B8A", "B5"]),
    "colours": ("band", ["blue", "green", "red", "nir"]),
}
MEANS = {"tree": [0.04, 0.08, 0.05, 0.47], "soil": [0.14, 0.16, 0.19, 0.22]}
STEPS = {1: -0.01, 2: 0.01}  # from the mean to each replicate
SPECTRA = [(name, rep, np.add(mean, STEPS[rep]).round(2)) for name, mean in MEANS.items() for rep in STEPS]
SD = [0.011, 0.012, 0.013, 0.014]
TREE, SOIL = MEANS.values()


@pytest.fixture
def read(tmp_path):
    def read(content, feedback=None):
        (tmp_path / "plot.csv").write_text(content, encoding="utf-8")
        return read_library(tmp_path / "plot.csv", feedback=feedback or Feedback())

    return read


def wide(axis, bands, **columns):
    return [[axis, *columns], *map(list, zip(bands, *columns.values()))]


def turned(rows):
    return [list(row) for row in zip(*rows)]


def long(axis, bands, spectra=SPECTRA):
    body = ([name, rep, *pair] for name, rep, values in spectra for pair in zip(bands, values))
    return [["material", "replicate", axis, "reflectance"], *body]


def by_row(bands):
    return [[*bands, "class"], *([*values, name] for name, _, values in SPECTRA)]


def summarised(axis, bands, *titles):
    body = ([name, *cells, 2] for name in MEANS for cells in zip(bands, MEANS[name], SD))
    return [["species", axis, *titles], *body]


def band_by_band(rows, bands):
    return [rows[0], *sorted(rows[1:], key=lambda row: bands.index(row[2]))]


LAYOUTS = {
    "wide": lambda axis, bands: wide(axis, bands, tree=TREE, soil=SOIL),
    "deviations": lambda axis, bands: wide(axis, bands, tree=TREE, tree_sd=SD, soil=SOIL, soil_sd=SD),
    "deviations last": lambda axis, bands: wide(
        axis, bands, **{"tree.mean": TREE, "soil.mean": SOIL, "tree.std": SD, "SD (soil)": SD}
    ),
    "error and range": lambda axis, bands: wide(
        axis, bands, tree=TREE, tree_se=SD, soil=SOIL, soil_min=SPECTRA[2][2], soil_max=SPECTRA[3][2]
    ),
    "numbered replicates": lambda axis, bands: wide(
        axis, bands, **{f"{name}_rep{rep}": values for name, rep, values in SPECTRA}
    ),
    "names made unique": lambda axis, bands: wide(
        axis, bands, **{name + ".1" * (rep - 1): values for name, rep, values in SPECTRA}
    ),
    "by row": lambda axis, bands: by_row(bands),
    "by row with replicates": lambda axis, bands: [
        ["species", "replicate", *bands],
        *([name, rep, *values] for name, rep, values in SPECTRA),
    ],
    "by row with deviations": lambda axis, bands: [
        ["class", "statistic", *bands],
        *([name, *row] for name in MEANS for row in (["mean", *MEANS[name]], ["sd", *SD])),
    ],
    "long": long,
    "long, band by band": lambda axis, bands: band_by_band(long(axis, bands), bands),
    "long, replicates unmarked": lambda axis, bands: [[row[0], *row[2:]] for row in long(axis, bands)],
    "melted": lambda axis, bands: [
        [axis, "variable", "value"],
        *([band, name, value] for name in MEANS for band, value in zip(bands, MEANS[name])),
    ],
    "melted from rows": lambda axis, bands: [["class", "rep", "variable", "value"], *long(axis, bands)[1:]],
    "summarised": lambda axis, bands: summarised(axis, bands, "mean", "sd", "n"),
    "summarised by quantity": lambda axis, bands: summarised(axis, bands, "refl_mean", "refl_sd", "count"),
}


def is_number(cell):
    return str(cell).replace(".", "", 1).isdigit()


def joined(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def numbered(rows, corner, first):
    return [[*corner, *rows[0]], *([first + number, *row] for number, row in enumerate(rows[1:]))]


def as_r(rows):
    """Quoted text and row names, and an X before a heading that starts with a digit."""
    header = [f'"{"X" * is_number(cell)}{cell}"' for cell in rows[0]]
    body = ([cell if is_number(cell) else f'"{cell}"' for cell in row] for row in rows[1:])
    return [header, *([f'"{number}"', *row] for number, row in enumerate(body, start=1))]


def with_commas(rows):
    return [[str(cell).replace(".", ",") if is_number(cell) else cell for cell in row] for row in rows]


WRITERS = {
    "spreadsheet": joined,
    "European spreadsheet": lambda rows: joined(with_commas(rows), ";"),
    "pandas to_csv": lambda rows: joined(numbered(rows, [""], 0)),
    "pandas, saved twice": lambda rows: joined(numbered(numbered(rows, ["Unnamed: 0"], 0), [""], 0)),
    "R write.csv": lambda rows: '"",' + joined(as_r(rows)),
    "R write.csv2": lambda rows: '"";' + joined(with_commas(as_r(rows)), ";"),
    "R write.table": lambda rows: joined(as_r(rows), " "),
    "Earth Engine": lambda rows: joined(numbered(rows, ["system:index"], 0)),
}


def assert_is_the_library(library, axis, bands):
    assert library.materials == tuple(MEANS)
    if axis == "wavelength":
        assert_allclose(library.wavelengths_nm, [450, 550, 650, 800])
    else:
        assert library.wavelengths_nm is None
        assert library.band_names == (() if bands[0] == "1" else tuple(bands))
    for name, mean in MEANS.items():
        assert_allclose(library.spectra[np.array(library.names) == name].mean(axis=0), mean)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("axis", AXES)
def test_every_layout_from_every_program(read, layout, axis):
    for write in WRITERS.values():
        feedback = Feedback()
        assert_is_the_library(read(write(LAYOUTS[layout](*AXES[axis])), feedback), *AXES[axis])
        assert not feedback.warnings


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
def test_the_two_header_rows_of_pandas(read, axis):
    title, bands = axis
    kinds, index_name = ["", *["mean", "std"] * 4], ["class", *[""] * 8]
    body = ([name, *np.ravel([MEANS[name], SD], "F")] for name in MEANS)
    grouped = [["", *np.repeat(bands, 2)], kinds, index_name, *body]
    pivoted = [["", "mean", "mean", "std", "std"], ["class", *MEANS, *MEANS], [title, "", "", "", ""]]
    pivoted += zip(bands, TREE, SOIL, SD, SD)
    once_merged = [["", "mean", "", "std", ""], *pivoted[1:]]
    for rows in (grouped, turned([grouped[0], kinds, *grouped[3:]]), pivoted, once_merged):
        feedback = Feedback()
        assert_is_the_library(read(joined(rows), feedback), *axis)
        assert not feedback.warnings


def test_replicates_stay_single_spectra(read):
    library = read(joined(long(*AXES["nanometres"], SPECTRA[:3])))
    assert (library.names, library.attributes["replicate"]) == (("tree", "tree", "soil"), ("1", "2", "1"))
    assert_allclose(library.spectra, [values for _, _, values in SPECTRA[:3]])


def test_a_name_in_another_case_does_not_split_a_spectrum(read):
    library = read(joined(long(*AXES["numbers"])).replace("soil,1,3", "Soil,1,3"))
    assert_allclose(library.spectra, [values for _, _, values in SPECTRA])


def test_bands_in_unknown_words_beside_row_numbers_and_names(read):
    feedback, bands = Feedback(), ["Blau", "Grün", "Rot", "Infrarot"]
    library = read(joined(numbered(by_row(bands), [""], 0)).replace("class", "Klasse"), feedback)
    assert_is_the_library(library, "band", bands)
    assert "each column is a band" in feedback.warnings[0]


def test_earth_engines_class_codes_name_the_spectra(read):
    rows = [["system:index", "B2", "B3", "B4", "B8", "landcover"], ["0_0", *TREE, 5], ["1_0", *SOIL, 7]]
    assert read(joined(rows)).names == ("5", "7")


def test_a_deviation_in_the_same_cell(read):
    cells = {name: [f"{value} ± 0.01" for value in mean] for name, mean in MEANS.items()}
    assert_is_the_library(read(joined(wide(*AXES["nanometres"], **cells))), *AXES["nanometres"])


def test_several_lost_decimal_points_among_few_bands(read):
    feedback = Feedback()
    library = read("nm,a,b\n450,.1,.2\n550,782,.3\n650,233,.3\n750,.2,.3\n850,.2,.3\n", feedback)
    assert_allclose(library.spectra[0], [0.1, np.nan, np.nan, 0.2, 0.2])
    assert "(row 3, column 2); 233 for “a”" in feedback.warnings[0]


def test_a_total_is_left_out_wherever_its_label_stands(read):
    rows = [*numbered(by_row(AXES["colours"][1]), ["id"], 0), ["Total", 0.36, 0.48, 0.48, 1.38, ""]]
    assert read(joined(rows)).names == ("tree", "tree", "soil", "soil")


def test_a_long_table_may_be_shuffled_and_lack_a_row(read):
    header, *rows = long(*AXES["colours"])
    library = read(joined([header, *rows[:4], *rows[4:8][::-1], *rows[9:]]))
    expected = np.array([values for _, _, values in SPECTRA])
    expected[2, 0] = np.nan
    assert library.band_names == ("blue", "green", "red", "nir")
    assert_allclose(library.spectra, expected)


@pytest.mark.parametrize(
    "names",
    [
        ("slope", "slope_SE", "plot_N"),
        ("red", "green", "roof"),
        ("oak", "oak.2", "pine.1"),
        ("soil1", "soil2", "soil3"),
        ("road", "median", "verge"),
        ("grass", "grass_sum", "lower grass"),
        ("scan 1", "scan 2", "scan 3"),
    ],
    ids=" ".join,
)
def test_materials_are_not_taken_for_statistics_replicates_or_bands(read, names):
    spectra = [TREE, SOIL, [0.3, 0.1, 0.4, 0.2]]
    rows = wide(*AXES["numbers"], **dict(zip(names, spectra)))
    for content in (rows, turned(rows)):
        library = read(joined(content))
        assert library.names == names
        assert_allclose(library.spectra, spectra)


@pytest.mark.parametrize(
    ("bands", "spectra"),
    [
        ([450, 550, 650, 800], {"B1": SOIL, "B2": TREE}),
        ([1, 2, 3, 4], {"A1": TREE, "B1": SOIL, "B2": TREE}),
        ([1, 2, 3, 4], {"soil": [1400, 1600, 1900, 2200], "tree": [400, 800, 500, 4700]}),
        ([1, 2, 3, 4], {"sand": [0.3, 0.4, 0.5, 0.7]}),
    ],
)
def test_plot_codes_and_rising_spectra_are_not_taken_for_bands(read, bands, spectra):
    library = read(joined(turned(wide("plot", bands, **spectra))))
    assert library.names == tuple(spectra)
    assert_allclose(library.spectra, list(spectra.values()))


def test_replicates_can_be_kept_apart_and_numbered_names_joined(read):
    library = read(joined(wide(*AXES["numbers"], oak_rep1=TREE, oak_rep2=SOIL, ash_1=TREE, ash_2=SOIL)))

    def materials(class_field):
        return select_materials(library, class_field=class_field, feedback=Feedback()).materials

    assert materials("") == ("oak", "ash_1", "ash_2")
    assert materials("original name") == ("oak_rep1", "oak_rep2", "ash_1", "ash_2")
    assert materials("name without number") == ("oak", "ash")


def test_a_deviation_without_its_mean_is_pointed_out(read):
    feedback = Feedback()
    assert read(joined(wide(*AXES["numbers"], tree=TREE, oak_sd=SD)), feedback).names == ("tree", "oak_sd")
    assert "“oak_sd” was read as a material" in feedback.warnings[0]


def test_replicates_that_cannot_be_told_apart_are_refused(read):
    rows = [[row[0], *row[2:]] for row in band_by_band(long(*AXES["numbers"]), AXES["numbers"][1])]
    with pytest.raises(LibraryError, match="add a column “replicate”"):
        read(joined(rows[:-1]))


@pytest.mark.parametrize("ending", [".csv", ".sli"])
@pytest.mark.parametrize(
    "content",
    [
        "band,a\nB3,.1\nB8A,.2\nB2,.3\n",
        "band,a\n4,.1\n2,.2\n8,.3\n",
        "name,nir,red,green\na,.1,.2,.3\n",
        "band,wavelength,a\nB4,665,.1\nB2,490,.2\nB8A,865,.3\n",
    ],
)
def test_band_names_survive_writing(read, tmp_path, content, ending):
    library = read(content)
    write_library(library, tmp_path / f"out{ending}", inputs=[])
    again = read_library(tmp_path / f"out{ending}", feedback=Feedback())
    assert len(library.band_names) == 3 and again.band_names == library.band_names
    assert_allclose(again.spectra, [[0.1, 0.2, 0.3]])


@pytest.mark.parametrize(
    ("scale", "wrong"), [(1, 782.38), (1, 7.8), (1, -0.78), (100, 7823.8), (10000, 782380)]
)
@pytest.mark.parametrize("bands", [4, 30])
@pytest.mark.parametrize("is_by_row", [False, True])
def test_an_impossible_value_is_named_with_its_place(read, scale, wrong, bands, is_by_row):
    spectra = scale * np.random.default_rng(0).uniform(0.1, 0.8, (2, bands)).round(3)
    spectra[1, 2] = wrong
    rows = wide("wavelength", range(400, 400 + 50 * bands, 50), tree=spectra[0], soil=spectra[1])
    feedback = Feedback()
    library = read(joined(turned(rows) if is_by_row else rows), feedback)
    (warning,) = feedback.warnings
    assert (
        f"{wrong} for “soil” at 500 nm ({'row 3, column 4' if is_by_row else 'row 4, column 3'})" in warning
    )
    spectra[1, 2] = np.nan
    assert_allclose(library.spectra, spectra)


@pytest.mark.parametrize(
    "columns",
    [
        {"snow": [1.02, 1.1, 0.98, 0.9], "water": [0.05, 0.02, 0.0, -0.02]},
        {"tree": [2, 4, 3, 55], "water": [1.5, 1.1, 0.4, 0.1]},
        {"tree": TREE, "in percent": [14, 16, 19, 22]},
    ],
)
def test_odd_but_possible_values_are_kept(read, columns):
    assert_allclose(read(joined(wide(*AXES["nanometres"], **columns))).spectra, list(columns.values()))
