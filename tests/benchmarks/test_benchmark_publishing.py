"""Publishing, from fixed rows whose means can be worked out by hand."""

import re
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.__main__ import main
from benchmarks.experiments import EXPERIMENTS
from benchmarks.options import Options
from benchmarks.publishing import FULL, PAGE, PAPER, charts

ROOT = Path(__file__).resolve().parents[2]
SPEED_SUMMARY = "".join(f"speed, line {k}\n" for k in range(16))
# Every measure is 0.5 but these, which are expressions in the case and the seed's rank k.
FIXED = {
    ("tables", "mopi"): {"unevenness": "0.01 * (k + 1)", "relative_size": "0.8 + 0.5 * first"},
    ("masked_tables", "mopi-cross-fit"): {"error": "0.01 + 0.2 * (case == 'deliveries')"},
    ("few_rows", "mopi"): {"too_wide": "1.0 * (k < 3)"},
    ("many_rows", "mopi"): {"relative_size": "0.51", "unevenness": "0.4"},
    ("one_target", "mopi"): {"error": "0.01"},
    ("one_target", "crepes"): {"error": "0.3 - 0.2 * first", "relative_size": "1.25"},
    ("one_target", "pitcp"): {"error": "0.2"},
    ("ellipsoids", "mopi"): {"log_volume": "-0.5"},
    ("ellipsoids", "rlcp"): {"msce": "0.04"},
    ("ellipsoids", "oracle"): {"msce": "0.03"},
}


def save_a_full_run(options):
    for name, experiment in EXPERIMENTS.items():
        keys = [c.key for c in (*experiment.columns, *experiment.pooled) if c.statistic is None]
        for entry in experiment.entries:
            cases = list(filter(entry.runs_on, experiment.cases))
            index = pd.MultiIndex.from_product([cases, range(entry.seeds[1])], names=["case", "k"])
            rows = pd.DataFrame(0.5, index, sorted(set(keys))).reset_index()
            rows[["group 0", "group 1"]] = 0.8, 0.9
            rows["seed"], rows["first"] = 1000 + rows["k"], rows["case"] == cases[0]
            for key, expression in FIXED.get((name, entry.method.name), {}).items():
                rows[key] = rows.eval(expression, engine="python")
            options.save(name, entry.method.name, rows.drop(columns=["k", "first"]))
    texts = {"hardware": "An abacus.\n", "speed": "All of speed.\n", "speed_summary": SPEED_SUMMARY}
    for name, text in texts.items():
        (options.output / f"{name}.md").write_text(text)


def publish(folder, *flags):
    main(["--publish", str(folder), "--output", str(folder / "output"), *flags])
    return {path: (folder / path).read_text("utf-8") for path in (PAGE, FULL, PAPER)}


@pytest.fixture(scope="module")
def unpublished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for path in (PAGE, FULL, PAPER):
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, folder / path)
    save_a_full_run(Options(folder / "output"))
    return folder


@pytest.fixture
def clone(unpublished, tmp_path):
    return shutil.copytree(unpublished, tmp_path / "clone")


@pytest.fixture(scope="module")
def published(unpublished, tmp_path_factory):
    folder = shutil.copytree(unpublished, tmp_path_factory.mktemp("published") / "clone")
    return folder, publish(folder)


@pytest.mark.parametrize(
    ("path", "cells"),
    [
        # The mean of 0.01 to 0.05, and of one 1.3 with nine 0.8.
        (PAGE, "| **MOPI** | 0.500 | 0.0300 | 0.850 | 0.500 | 0.5 |"),
        (FULL, "| MOPI, `cross_fit` | 5 | 0.500(0) | 0.0300(0) | 0.0100(0) | 0.500(0) |"),
        (PAGE, "| **MOPI** | 0.500 | 15.0% | 0.4000 | 0.510 |"),
        (PAGE, "| Boosted radius | n/a | n/a | 0.5000 | 0.500 |"),
        # The most even rival differs by case, and is never our own row or the true distribution.
        (PAGE, "| Setting 1(x) | 0.500 | 0.010 | 0.500 | crepes | 0.100 | 1.25 |"),
        (PAGE, "| Setting 3(x) | 0.500 | 0.010 | 0.500 | pitcp | 0.200 | 0.500 |"),
        (PAGE, "| Ellipsoids, 2 outputs | 0.500 | 0.500 | 0.368 | RLCP | 0.040 | 1.00 |"),
        (PAGE, SPEED_SUMMARY),
        # The standard error of 0.01 to 0.05 is 0.01 * sqrt(2.5 / 5).
        (FULL, "| All | **MOPI** | Unevenness | 0.03000(707) | ≤ 0.024 | **missed** |"),
        (FULL, "| All | **MOPI** | Width | 0.8500(0) | ≤ 0.895 | met |"),
        (FULL, "| Width, over that of Boosted radius | 1.0200 | ≤ 1 | **missed** |"),
        (FULL, "| Unevenness, over that of Boosted radius | 0.8000 | ≤ 1 | met |"),
        (FULL, "| **MOPI** | 1.300(0) | 0.800(0) |"),
        (FULL, "An abacus."),
        (FULL, "All of speed."),
        (
            PAPER,
            "| RLCP | 0.500(0) | 0.901 | 0.500(0) | 0.837 | 0.040(0) | 0.050 | 0.50(0) | 4.05 |",
        ),
    ],
)
def test_cells_are_those_worked_out_by_hand(published, path, cells):
    assert cells in published[1][path]


def test_the_page_is_at_most_160_lines(published):
    assert len((ROOT / PAGE).read_text("utf-8").splitlines()) <= 160
    assert len(published[1][PAGE].splitlines()) <= 160


def test_the_page_shows_its_charts_and_no_targets(published):
    folder, texts = published
    images = re.findall(r"!\[.*\]\((.*)\)", texts[PAGE])
    assert len(images) == 2
    assert all((folder / PAGE.parent / image).read_bytes()[1:4] == b"PNG" for image in images)
    assert not re.search(r"^\|.*(≤|≥|missed)|incomplete", texts[PAGE], flags=re.MULTILINE)


def test_publishing_fills_every_block_and_keeps_the_prose(published):
    block = re.compile(r"<!-- (\w+) -->\n(.*?)<!-- /\1 -->", flags=re.DOTALL)
    for path, text in published[1].items():
        assert all(content.strip() for _, content in block.findall(text))
        assert block.sub("", text) == block.sub("", (ROOT / path).read_text("utf-8"))


def spoil(folder):
    """Lose an experiment, a seed and a speed table, and let two runs fail."""
    options = Options(folder / "output")
    shutil.rmtree(options.output / "rows/tables")
    (options.output / "speed_summary.md").unlink()
    options.save("boxes", "cc", options.load("boxes", "cc")[1:])
    rows = options.load("few_rows", "mopi")
    rows["failure"] = pd.Series({0: "ValueError: no"})
    options.save("few_rows", "mopi", rows)
    options.save("speed", "probe", pd.DataFrame({"seed": [1000], "failure": ["MemoryError"]}))


GAPS = [
    "`tables`: not run",
    "`boxes`: cc lacks 1 of 20 runs",
    "`few_rows`: mopi, **1 of 200 runs failed**: ValueError: no",
    "`speed`: no speed_summary.md; probe, **1 of 1 runs failed**: MemoryError",
]


def refusal(clone, capsys):
    before = {path: (clone / path).read_bytes() for path in (PAGE, FULL, PAPER)}
    with pytest.raises(SystemExit, match="1"):
        publish(clone)
    assert all((clone / path).read_bytes() == content for path, content in before.items())
    assert not (clone / "docs/figures").exists()
    return capsys.readouterr().err


def test_an_incomplete_run_is_refused(clone, capsys):
    spoil(clone)
    message = refusal(clone, capsys)
    assert [gap for gap in GAPS if gap not in message] == []


def test_a_file_without_its_markers_is_refused(clone, capsys):
    (clone / PAPER).write_text("<!-- run -->\n")
    assert "<!-- /run -->" in refusal(clone, capsys)


def test_an_incomplete_run_is_published_only_with_a_warning(clone):
    spoil(clone)
    texts = publish(clone, "--incomplete")
    assert all("These figures are incomplete" in text for text in texts.values())
    assert "<!-- tables -->\n**Not run.**\n" in texts[PAGE]
    assert [gap for gap in GAPS if gap not in texts[FULL]] == []


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize(("experiment", "n_panels"), [("tables", 1), ("one_target", 2)])
def test_labels_neither_overlap_nor_leave_the_chart(experiment, n_panels, spread):
    rng = np.random.default_rng(0)
    points = [
        charts.Point(entry.method, *((1 + spread * rng.random(), 0.1) for _ in range(2)))
        for entry in EXPERIMENTS[experiment].entries
        if n_panels == 1 or not entry.method.is_ours
    ]
    figure = charts.draw([charts.Panel("", "", "", points)] * n_panels)
    labels = [t.get_window_extent() for axes in figure.axes for t in axes.texts if t.get_text()]
    assert len(labels) == n_panels * len(points)
    boxes = [*labels, *(axes.bbox for axes in figure.axes)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(label.x1, label.y1) for label in labels)
