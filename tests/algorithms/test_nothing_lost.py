"""On a full disk, every algorithm either writes all its outputs whole or leaves the earlier ones alone."""

from pathlib import Path

import numpy as np
import pytest
from cloud_files import points, write_cloud
from full_disk import files_in, room_for
from image_files import LIBRARY, UTM
from map_files import NORTH, MapFiles, box
from qgis.core import QgsApplication, QgsProcessingException

from lidar_unmixing.core.simulate import town

ALGORITHMS = sorted(path.stem for path in Path(__file__).parents[2].glob("algorithms/[a-z]*.py"))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, spectra = tmp_path_factory.mktemp("inputs"), LIBRARY.spectra[:3]
    files, stripes = MapFiles(folder), np.indices((20, 30))[1] // 10
    noise = np.random.default_rng(0).normal(0, 0.002, (20, 30, spectra.shape[1]))
    image = files.raster(np.moveaxis(spectra[stripes] + noise, 2, 0), "")
    fractions = files.raster(np.eye(3)[:, stripes])
    zones = files.features(
        [(box(10 * i, 0, 10 * i + 10, 20), {"name": name}) for i, name in enumerate("abc")]
    )
    library, table = folder / "library.csv", np.column_stack([np.arange(spectra.shape[1]) + 1, spectra.T])
    np.savetxt(library, table, delimiter=",", header="band,a,b,c", comments="")
    cloud = write_cloud(folder / "a.las", points() + np.array([[0], [NORTH - UTM[3]], [0], [0]]))
    scene, bands = town(shape=(48, 48), seed=1), [7, 15, 25, 45]
    shaded = {"INPUT": files.raster(scene.image[bands], ""), "DSM": files.raster(scene.dsm, "")}
    wavelengths = ", ".join(f"{nm:.0f}" for nm in scene.library.wavelengths_nm[bands])
    return {
        "maplandcover": {**shaded, "WAVELENGTHS": wavelengths},
        "removeshadows": shaded,
        "assessaccuracy": {"INPUT": fractions, "REFERENCE": files.raster(np.full((3, 20, 30), 1 / 3))},
        "buildlibrary": {"INPUT": library},
        "coverperzone": {"INPUT": fractions, "ZONES": zones},
        "extractendmembers": {"INPUT": image, "COUNT": 3},
        "findmaterials": {"INPUT": image, "COUNT": 3},
        "pointcloudtodsm": {"INPUT": cloud, "REFERENCE": image},
        "sampleendmembers": {"INPUT": image, "SAMPLES": zones, "CLASS_FIELD": "name"},
        "sharpen": {"INPUT": fractions, "DSM": files.raster(np.kron(stripes, np.ones((2, 2))), pixel_m=0.5)},
        "simulatescene": {"ROWS": 32, "COLUMNS": 32},
        "unmix": {"INPUT": image, "ENDMEMBERS": library, "SCHEME": "fcls"},
    }


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_whole_or_not_at_all(run, inputs, tmp_path, algorithm):
    definition = QgsApplication.processingRegistry().algorithmById(f"lidarunmixing:{algorithm}")
    outputs = {
        item.name(): tmp_path / f"{item.name()}.{item.defaultFileExtension()}"
        for item in definition.destinationParameterDefinitions()
    }
    run(algorithm, **inputs[algorithm], **outputs)
    whole = {name: len(content) for name, content in files_in(tmp_path).items()}
    for name in whole:
        (tmp_path / name).write_text("earlier")
    failures = 0
    for size in (0, *(2 ** np.arange(10, 24, 2)).tolist()):
        try:
            with room_for(size):
                run(algorithm, **inputs[algorithm], **outputs)
            break
        except QgsProcessingException as error:
            failures += 1
            assert "disk is full" in str(error)
            assert files_in(tmp_path) == dict.fromkeys(whole, b"earlier")
    assert failures
    assert {name: len(content) for name, content in files_in(tmp_path).items()} == pytest.approx(
        whole, rel=0.02
    )
