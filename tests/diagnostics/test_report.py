"""The report."""

from pathlib import Path

from letkf.__main__ import main
from tests.support.runs import LORENZ, run


def test_the_report_gives_a_verdict_and_keeps_names_as_text():
    name = "<script>alert(1)</script>"
    run(LORENZ, "cycle.report=T", "cycle.cycles=150", f"observations.name={name}")
    page = Path("out/report.html").read_text()
    assert "The filter is healthy" in page and "&lt;script&gt;" in page and "<script" not in page
    assert all(
        title in page
        for title in ("Error and spread of x", "Rank histogram", "CRPS", "Time by phase")
    )
    assert "http" not in page and "Inflation ρ" not in page
    run(LORENZ, "cycle.cycles=150", "inflation.multiplicative=0.5")
    assert not Path("out/report.html").exists() and main(["report", "out"]) == 0
    assert "Raise the inflation" in Path("out/report.html").read_text().partition("</header>")[0]
    assert main(["report", "."]) == 2


def test_a_report_that_fails_does_not_fail_the_run(monkeypatch):
    monkeypatch.setattr("letkf.diagnostics.report.report_html", lambda _: 1 / 0)
    assert run(LORENZ, "cycle.report=T")["finished"] and not Path("out/report.html").exists()
