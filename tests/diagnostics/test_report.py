"""The report."""

import re
from pathlib import Path

import pytest

from letkf.__main__ import main
from tests.support import cases, region
from tests.support.runs import LORENZ, run


def test_the_report_gives_a_verdict_and_keeps_names_as_text():
    name = "<script>alert(1)</script>"
    run(LORENZ, "cycle.report=T", "cycle.cycles=150", f"observations.name={name}")
    page = Path("out/report.html").read_text()
    assert "The filter is healthy" in page and "&lt;script&gt;" in page and name not in page
    assert all(
        title in page
        for title in ("Error and spread of x", "Rank histogram", "CRPS", "Time by phase")
    )
    run(LORENZ, "cycle.cycles=150", "inflation.multiplicative=0.5")
    assert not Path("out/report.html").exists() and main(["report", "out"]) == 0
    assert "Raise the inflation" in Path("out/report.html").read_text().partition("</header>")[0]
    assert main(["report", "."]) == 2


def test_a_report_that_fails_does_not_fail_the_run(monkeypatch):
    monkeypatch.setattr("letkf.diagnostics.report.report_html", lambda _: 1 / 0)
    assert run(LORENZ, "cycle.report=T")["finished"] and not Path("out/report.html").exists()


def test_following_the_advice_on_inflation_makes_the_filter_healthy():
    table = region.stations(60, spread=3).assign(error_std=1.0)
    cases.save(region.ensemble(spread=0.3), table)

    def header(*keys):
        summary = run(region.REGION, "cycle.report=T", "analysis.gross_error=0", *keys)
        page = Path("out/report.html").read_text().partition("</header>")[0]
        return summary["sources"]["obs.csv"]["t"]["consistency_ratio"], page

    ratio, advice = header()
    factor = re.search(r"Raise the inflation \(a factor of ([\d.]+) gives 1", advice)[1]
    better, verdict = header(f"inflation.multiplicative={factor}")
    assert ratio < 0.5 and better == pytest.approx(1, abs=0.01) and "is healthy" in verdict
    assert "Lower error_std, which no change" in header("observations.error_scale=9")[1]
