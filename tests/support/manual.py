"""Following a page of the manual as its reader would, in the current folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from letkf.config.loading import load_settings

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
DECIMAL = re.compile(r"-?\d+\.\d+")


def follow(kind, block):
    """Save a block as a reader would, and run it if it is a program. Returns what that prints."""
    named = re.match(r"[#!] (\S+\.(py|nml|toml))\n", block)
    path = Path(named[1] if named else f"block.{kind}")
    path.write_text(block)
    if kind == "fortran":
        load_settings(path)
    if kind not in ("sh", "python"):
        return None
    done = subprocess.run(
        [*(["bash", "-e"] if kind == "sh" else [sys.executable]), path],
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, block + done.stdout
    return done.stdout


def reads_the_same(shown, printed):
    """But for spaces, and for the last digits, in which processors may differ."""
    words = [DECIMAL.sub("#", line).split() for line in (shown, printed)]
    numbers = [[float(n) for n in DECIMAL.findall(line)] for line in (shown, printed)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=2e-3)


def follow_and_compare(page):
    """Each `text` block must be in the output of the block before it, but for lines of `...`."""
    printed = ""
    for kind, block in BLOCK.findall(page.read_text()):
        if kind == "text":
            for shown in set(block.splitlines()) - {"", "..."}:
                found = any(reads_the_same(shown, line) for line in printed.splitlines())
                assert found, f"{shown}\nis not in\n{printed}"
        else:
            printed = follow(kind, block) or ""
