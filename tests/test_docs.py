"""The README and the manual say what the code does."""

import difflib
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mapie_mopi

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
TUTORIAL = ROOT / "docs/tutorial.md"
MANUAL = sorted(ROOT.glob("docs/*.md"))
NUMBER = r"\d+\.\d+"


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), flags=re.DOTALL)


def links(page: Path) -> set[Path]:
    targets = re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8"))
    return {(page.parent / target).resolve() for target in targets}


def run(page: Path) -> dict[str, Any]:
    """Run a page's blocks in order, each seeing the names of those before it."""
    names = {"__name__": page.stem}
    for number, code in enumerate(blocks(page, "python"), start=1):
        exec(compile(code, f"{page.name}, block {number}", "exec"), names)
    return names


def without_numbers(text: str) -> list[str]:
    return re.sub(rf"-?{NUMBER}", "#", text).split()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [p for p in MANUAL if p != TUTORIAL and blocks(p, "python")], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs(page):
    run(page)


def test_the_papers_estimator_follows_the_noise():
    calibrator = run(ROOT / "docs/method.md")["calibrator"]
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 5, size=(1500, 1))
    low, high = calibrator.fit(X, np.abs(rng.normal(scale=X[:, 0]))).predict([[1.5], [4.5]])[:, 0]
    assert high > 2 * low


def test_the_tutorial_bears_out_its_text(capsys):
    names = run(TUTORIAL)
    printed = capsys.readouterr().out
    documented = "".join(blocks(TUTORIAL, "text"))
    # The rule of a slice may differ between versions of scikit-learn.
    alike = difflib.SequenceMatcher(None, without_numbers(printed), without_numbers(documented))
    assert alike.ratio() > 0.85, "Run `make readme`."

    stale, recalibrated = names["drift"].summary.itertuples()
    assert stale.verdict == "fail" and recalibrated.worst_coverage > 0.89
    assert recalibrated.mean_size > stale.mean_size

    rows = (names[name][names["test"]] for name in ("X", "y", "age"))
    audit = mapie_mopi.CoverageAudit.from_estimator(names["methods"], *rows)
    summary = audit.summary.droplevel("confidence_level")
    old = "45 and over"
    assert audit.by_group.loc[("MAPIE", old), "verdict"] == "fail"
    worst_slice = audit.slices.loc["MAPIE"].iloc[0]
    assert "inc over" in worst_slice["rule"] and worst_slice["coverage"] < 0.75
    assert summary.loc["default", "largest_gap"] < 0.7 * summary.loc["MAPIE", "largest_gap"]
    assert summary.loc["default", "verdict"] != "fail"
    assert summary.loc["strict", "verdict"] == "pass"
    change = audit.size_change.loc["default", "change"]
    assert change["under 45"] < 0 < change[old]
    assert summary.loc["strict", "mean_size"] > summary.loc["default", "mean_size"]
    assert "Assets model" in Path("audit.html").read_text("utf-8")


def test_the_readme_shows_the_code_of_the_demo():
    code = blocks(README, "python")[0]
    assert "MOPICalibrator" in code
    assert code in (ROOT / "examples/demo.py").read_text("utf-8"), "Run `make readme`."


def test_the_readme_shows_what_its_code_prints(capsys):
    run(README)
    printed = capsys.readouterr().out
    documented = blocks(README, "text")[0]
    assert without_numbers(printed) == without_numbers(documented)
    actual, expected = (
        [float(x) for x in re.findall(NUMBER, text)] for text in (printed, documented)
    )
    assert len(actual) == 23
    # Boosting differs a little between versions of scikit-learn, and most for a single row.
    assert_allclose(actual[:9], expected[:9], rtol=0.2, err_msg="Run `make readme`.")
    assert_allclose(actual[9:], expected[9:], rtol=0.02, err_msg="Run `make readme`.")


def test_the_readmes_split_is_typical_of_twenty():
    code = blocks(README, "python")[0]
    before, chosen, after = re.split(r"(?<=test_size=0.5, random_state=)(\d+)", code)
    figures = []
    failed = []
    for seed in range(20):
        names = {}
        exec(f"{before}{seed}{after}", names)
        figures.append(names["audit"].by_group[["coverage", "mean_size"]].to_numpy())
        failed.append(names["audit"].summary["verdict"] == "fail")
    plain_fails, mopi_fails = np.sum(failed, axis=0)
    assert plain_fails >= 15 and mopi_fails <= 2
    distance = np.abs(figures[int(chosen)] - np.median(figures, axis=0)) / np.std(figures, axis=0)
    assert distance.max() < 1.5


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_links_lead_to_files(page):
    assert [target for target in links(page) if not target.exists()] == []


def test_the_readme_lists_every_page():
    assert set(MANUAL) - links(README) == set()


def test_the_gallery_lists_every_example():
    assert links(ROOT / "docs/gallery.md") == set(ROOT.glob("examples/**/*.py"))


def test_the_reference_lists_exactly_the_public_names():
    rows = re.findall(r"^\|.*", (ROOT / "docs/api.md").read_text("utf-8"), flags=re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", "".join(rows))) == sorted(mapie_mopi.__all__)
