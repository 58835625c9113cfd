import re
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = ("algorithms", "core", "geodata", "docs", "icons", "models")


def test_the_zip_lacks_no_file_of_the_plugin_and_no_page_that_help_links_to(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/build_zip.py", tmp_path / "a.zip"], check=True)
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        archive.extractall(tmp_path)
    plugin = tmp_path / "lidar_unmixing"
    files = (file.relative_to(ROOT) for folder in SHIPPED for file in (ROOT / folder).rglob("[!.]*.*"))
    assert [file for file in files if file.suffix != ".pyc" and not (plugin / file).exists()] == []
    links = [
        (page, target)
        for page in plugin.rglob("*.md")
        for target in re.findall(r"\]\(([^:#)]+)[#)]", page.read_text("utf-8"))
    ]
    assert (
        links and [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []
    )
