"""Reading the data from which a report's figures are drawn."""

import base64
import json
import re
import zlib
from html import unescape
from pathlib import Path

import numpy as np

_DATA = r'<script type="application/json">(.*?)</script>'


def _body(folder):
    return Path(folder, "report.html").read_text().partition("<noscript>")[0]


def charts(folder="out"):
    """By title."""
    found = re.findall(rf"<figcaption>(.*?)</figcaption>.*?{_DATA}", _body(folder))
    return {unescape(title): json.loads(text) for title, text in found}


def maps(folder="out"):
    return json.loads(re.search(rf'<form id="maps">.*?{_DATA}', _body(folder), re.DOTALL)[1])


def unpacked(packed):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["data"])), "u1").reshape(2, -1)
    steps = np.cumsum(planes[0] + 256 * planes[1].astype(int)) % 65536
    return np.where(steps, (steps + packed["low"]) * packed["step"], np.nan)


def raster(data, name, quantity, level=0):
    """(times, y, x), with the step to which it is rounded."""
    (variable,) = (variable for variable in data["variables"] if variable["name"] == name)
    packed = variable["levels"][level]["rasters"][quantity]
    return unpacked(packed).reshape(-1, len(data["y"]), len(data["x"])), packed["step"]
