"""Reads a report back: its texts, pictures and scale."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path

from qgis.PyQt.QtGui import QImage


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def after(self, text, count=1, start=""):
        """What follows the first `text`, or the first that comes after `start`."""
        place = self.texts.index(text, self.texts.index(start) if start else 0) + 1
        return self.texts[place : place + count]

    def pictures(self):
        return {
            attributes["alt"]: QImage.fromData(base64.b64decode(attributes["src"].partition(";base64,")[2]))
            for tag, attributes in self.elements
            if tag == "img"
        }

    def first_number(self, tag, style):
        styles = " ".join(attributes.get("style", "") for name, attributes in self.elements if name == tag)
        return float(re.search(rf"{style}: ([\d.]+)", styles)[1])

    def map_width_m(self):
        """As a reader would find it, from the scale bar."""
        length, unit = re.search(r"^([\d.]+) (k?m)$", self.text, re.MULTILINE).groups()
        return float(length) * {"m": 1, "km": 1000}[unit] * 100 / self.first_number("i", "width")
