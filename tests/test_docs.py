"""The README and the manual say what the code does."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import mapie_mopi

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
MANUAL = sorted(ROOT.glob("docs/*.md"))
NUMBER = r"\d+\.\d+"


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), flags=re.DOTALL)


def links(page: Path) -> set[Path]:
    targets = re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8"))
    return {(page.parent / target).resolve() for target in targets}


def run(page: Path) -> None:
    """Run a page's blocks in order, each seeing the names of those before it."""
    names = {"__name__": page.stem}
    for number, code in enumerate(blocks(page, "python"), start=1):
        exec(compile(code, f"{page.name}, block {number}", "exec"), names)


@pytest.mark.parametrize("page", [p for p in MANUAL if blocks(p, "python")], ids=lambda p: p.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    try:
        run(page)
    finally:
        plt.close("all")


def test_the_readme_shows_the_code_of_the_demo():
    code = blocks(README, "python")[0]
    assert "MOPICalibrator" in code
    assert code in (ROOT / "examples/demo.py").read_text("utf-8"), "Run `make readme`."


def test_the_readme_shows_what_its_code_prints(capsys):
    run(README)
    printed, shown = capsys.readouterr().out, blocks(README, "text")[0]
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split()
    actual, expected = ([float(x) for x in re.findall(NUMBER, text)] for text in (printed, shown))
    assert len(actual) == 6
    # Boosting differs a little between versions of scikit-learn, which moves widths by 1%.
    assert_allclose(actual, expected, rtol=0.015, err_msg="Run `make readme`.")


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
