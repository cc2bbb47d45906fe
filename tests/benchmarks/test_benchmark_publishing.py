"""Publishing, from fixed rows whose means can be worked out by hand."""

import json
import re
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import runner
from benchmarks.__main__ import main
from benchmarks.experiments import EXPERIMENTS, speed
from benchmarks.markers import MEASUREMENTS
from benchmarks.options import Options
from benchmarks.publishing import FULL, PAGE, PAPER, README, charts

ROOT = Path(__file__).resolve().parents[2]
PAGES = MEASUREMENTS, README, PAGE, FULL, PAPER
SERVED = [
    f"{method}, {work}"
    for method in ("mopi", "loaded", "previous", "release", "mapie")
    for work in ("one array", "one frame", "one categories", "batch array", "batch categories")
]
OF_PROBES = "seconds small_seconds peak_gb small_peak_gb predict_gb error worst reference heavy"
OF_FITS = "recipe one two few many simulated given_x real"
# Every probe measures 1 but these.
PROBED = dict.fromkeys([*SERVED, *OF_PROBES.split(), *OF_FITS.split(), "threads"], 1.0) | {
    "one": 0.75,
    "previous, seconds": 1.0,
    "previous, reference": 1.0,
    "release, simulated": 2.0,
    "release, given_x": 2.0,
    "release, real": 0.8,
}
# Every measure is 0.5 but these, which are expressions in the case and the seed's rank k.
FIXED = {
    ("tables", "mopi"): {"unevenness": "0.01 * (k + 1)", "relative_size": "0.8 + 0.5 * first"},
    ("masked_tables", "mopi-cross-fit"): {"error": "0.01 + 0.2 * (case == 'deliveries')"},
    ("least_size", "boosted-radius"): {"worst": "0.7", "parity": "0.25"},
    ("least_labels", "mopi-equal-size"): {"parity": "0.75", "size_gap": "0.25"},
    ("least_size", "union"): {"worst": "0.9"},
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
            rows["code"] = rows["case"].map(runner.codes(experiment, entry.method))
            for row in rows.drop(columns=["k", "first"]).to_dict("records"):
                options.save(name, entry.method.name, row)
    for name, (_, counts) in speed.PROBES.items():
        for seed in range(1000, 1000 + counts[1]):
            options.save(
                "speed", name, PROBED | {"case": "", "seed": seed, "code": speed.code(name)}
            )
    (options.output / "hardware.md").write_text("An abacus.\n")


def publish(folder, *flags):
    main(["--publish", str(folder), "--output", str(folder / "output"), *flags])
    return {path: (folder / path).read_text("utf-8") for path in PAGES}


@pytest.fixture(scope="module")
def unpublished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for path in PAGES:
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
        (PAGE, "takes 0.75 times the boosted radius's time"),
        # The union covers the worst group better still, and has a row of its own.
        (README, "| Best rival: boosted radius | 0.700 | 0.500 | 0.250 |"),
        # The standard error of 0.01 to 0.05 is 0.01 * sqrt(2.5 / 5).
        (FULL, "| All | **MOPI** | Unevenness | 0.03000(707) | ≤ 0.024 | **missed** |"),
        (FULL, "| All | **MOPI** | Width | 0.8500(0) | ≤ 0.895 | met |"),
        (FULL, "| Width, over that of Boosted radius | 1.0200 | ≤ 1 | **missed** |"),
        (FULL, "| Unevenness, over that of Boosted radius | 0.8000 | ≤ 1 | met |"),
        (FULL, "| **MOPI** | 1.300(0) | 0.800(0) |"),
        (MEASUREMENTS, "|  | Equal size | 0.500 | 0.750 | 0.250 | 0.500 |"),
        (FULL, "An abacus."),
        (FULL, "| 750(0) ms / 1.00(0) s = 0.75 | ≤ 0.8 met; ≤ 0.7 **missed** |"),
        (FULL, "| 1.00(0) s / 800(0) ms = 1.25 | ≤ 1 **missed** |"),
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


def rewrite_first_row(path, **changes):
    first, *others = path.read_text().strip().splitlines()
    path.write_text("\n".join([json.dumps(json.loads(first) | changes), *others]))


def spoil(folder):
    """Lose an experiment and a probe, let two runs fail, and make two rows stale."""
    rows = folder / "output/rows"
    shutil.rmtree(rows / "tables")
    (rows / "speed/mopi-serving.jsonl").unlink()
    rewrite_first_row(rows / "few_rows/mopi.jsonl", failure="ValueError: no")
    rewrite_first_row(rows / "speed/mopi-scale.jsonl", failure="MemoryError")
    rewrite_first_row(rows / "boxes/cc.jsonl", code="of yesterday")
    rewrite_first_row(rows / "speed/dense.jsonl", code="of yesterday")


GAPS = [
    "`tables`: not run",
    "`boxes`: cc lacks 1 of 20 runs (1 saved rows are of other code)",
    "`few_rows`: mopi, **1 of 200 runs failed**: ValueError: no",
    "mopi-scale, **1 of 1 runs failed**: MemoryError",
    "mopi-serving lacks 5 of 5 runs",
    "dense lacks 1 of 3 runs (1 saved rows are of other code)",
]


def refusal(clone, capsys):
    before = {path: (clone / path).read_bytes() for path in PAGES}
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
    assert all("These figures are incomplete" in texts[path] for path in (PAGE, FULL, PAPER))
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
