import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest

from lidar_unmixing.algorithms.manual.markdown import to_html

ROOT = Path(__file__).resolve().parents[3]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture
def algorithms(qgis_app):
    return qgis_app.processingRegistry().providerById("lidarunmixing").algorithms()


def help_page(algorithm):
    url = urlparse(algorithm.helpUrl())
    assert url.scheme == "file"
    return Path(url2pathname(url.path))


def test_help_opens_a_local_page_with_every_parameters_id_and_label(algorithms):
    missing = []
    for algorithm in algorithms:
        page = " ".join(help_page(algorithm).read_text(encoding="utf-8").split())
        assert f">{algorithm.displayName()}</h1>" in page
        missing += [
            (algorithm.name(), parameter.name())
            for parameter in algorithm.parameterDefinitions()
            if f"<code>{parameter.name()}</code>" not in page or parameter.description() not in page
        ]
    assert not missing, str(missing)


def test_every_link_and_picture_in_the_help_leads_somewhere(algorithms):
    broken = []
    for page in help_page(algorithms[0]).parents[2].rglob("*.html"):
        for file, anchor in re.findall(
            r'(?:href|src)="([^":#]*)#?([^":]*)"', page.read_text(encoding="utf-8")
        ):
            target = page.parent / (file or page.name)
            if not target.exists() or (anchor and f'id="{anchor}"' not in target.read_text(encoding="utf-8")):
                broken.append((page.name, file, anchor))
    assert not broken, str(broken)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_keeps_its_words_and_shows_no_markdown(page):
    markdown = page.read_text(encoding="utf-8")
    html = to_html(markdown)
    prose = re.sub(r"<pre>.*?</pre>|<code>.*?</code>", "", html, flags=re.DOTALL)
    assert not re.findall(r"`|\*\*|]\(|\|--|^#", prose, flags=re.MULTILINE)
    wanted = re.sub(r"```\w*|]\(.*?\)", " ", markdown)
    assert set(re.findall(r"[A-Za-z]+", wanted)) <= set(re.findall(r"[A-Za-z]+", html))


def test_each_kind_of_block():
    markdown = "## A & b\n\n1. *x* [y](../z.md#w)\n   more\n\n"
    markdown += "| `a\\|b` | |\n|-|-|\n| <i> | **c** |\n\n```sh\n# *a*\n```"
    assert to_html(markdown).splitlines() == [
        '<h2 id="a--b">A &amp; b</h2>',
        '<ol start="1"><li><em>x</em> <a href="../z.html#w">y</a>',
        "   more</li></ol>",
        "<table><tr><th><code>a|b</code></th><th></th></tr>"
        "<tr><td>&lt;i&gt;</td><td><strong>c</strong></td></tr></table>",
        "<pre># *a*",
        "</pre>",
    ]
