#!/usr/bin/env python3
"""Build the zip that QGIS's “Install from ZIP” takes."""

from __future__ import annotations

import argparse
import configparser
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGE = "lidar_unmixing"
_FILES = ("__init__.py", "plugin.py", "provider.py", "metadata.txt", "LICENSE", "README.md")
# Help shows the pages of docs/. Endings are listed so that no stray output or cache is shipped.
_ENDINGS_BY_FOLDER = {
    "algorithms": (".py", ".css"),
    "core": (".py",),
    "geodata": (".py",),
    "docs": (".md", ".png"),
    "i18n": (".qm",),
    "icons": (".svg",),
    "models": (".model3",),
}


def build_zip(path: Path) -> None:
    files = [CHECKOUT / name for name in _FILES]
    for folder, endings in _ENDINGS_BY_FOLDER.items():
        files += sorted(file for file in (CHECKOUT / folder).rglob("*") if file.suffix in endings)
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in files:
            archive.write(file, f"{PACKAGE}/{file.relative_to(CHECKOUT).as_posix()}")


def main() -> None:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(CHECKOUT / "metadata.txt", encoding="utf-8")
    general = metadata["general"]
    parser = argparse.ArgumentParser(description=__doc__)
    # QGIS takes the plugin's name from what comes before the first dot.
    default = CHECKOUT / "dist" / f"{PACKAGE}.{general['version']}.zip"
    parser.add_argument("zip", nargs="?", type=Path, default=default, help="where to write it")
    path = parser.parse_args().zip
    build_zip(path)
    print(path)
    if empty := [key for key in ("email", "repository", "tracker", "homepage") if not general[key]]:
        print(f"Before publishing it, fill in metadata.txt: {', '.join(empty)}.")


if __name__ == "__main__":
    main()
