"""Writing a report leaves the user's files and settings as they were."""

import os
import stat
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from audit_support import audit_of_counts
from markupsafe import Markup

AUDIT = audit_of_counts((90, 100), (70, 100))


@pytest.fixture
def old_report(tmp_path):
    (tmp_path / "audit.html").write_text("yesterday")
    return tmp_path / "audit.html"


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)


def test_a_failed_write_leaves_the_folder_as_it_was(old_report, full_disk):
    with pytest.raises(OSError, match="No space left"):
        AUDIT.to_html(old_report)
    contents = {path: path.read_text() for path in old_report.parent.iterdir()}
    assert contents == {old_report: "yesterday"}


def test_an_error_names_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"audit\.html"):
        AUDIT.to_html(tmp_path / "absent" / "audit.html")


def test_a_private_report_stays_private(old_report):
    old_report.chmod(0o600)
    AUDIT.to_html(old_report)
    assert stat.S_IMODE(old_report.stat().st_mode) == 0o600


def test_a_new_report_has_the_mode_of_any_new_file(old_report):
    AUDIT.to_html(old_report.with_name("new.html"))
    assert old_report.with_name("new.html").stat().st_mode == old_report.stat().st_mode


def test_a_link_is_written_through(old_report):
    link = old_report.with_name("latest.html")
    link.symlink_to(old_report)
    AUDIT.to_html(link)
    assert link.is_symlink()
    assert old_report.read_text("utf-8").startswith("<!DOCTYPE html>")


@pytest.fixture(scope="module")
def in_threads(tmp_path_factory):
    """Return a report written alone, and those of four threads under a dark style."""
    folder = tmp_path_factory.mktemp("reports")

    def write(name):
        AUDIT.to_html(folder / f"{name}.html")
        return (folder / f"{name}.html").read_bytes()

    alone = write("alone")
    with matplotlib.rc_context({"axes.facecolor": "black"}), ThreadPoolExecutor(4) as pool:
        before = dict(matplotlib.rcParams.copy()), list(warnings.filters)
        pages = list(pool.map(write, range(8)))
        after = dict(matplotlib.rcParams.copy()), list(warnings.filters)
    return {"alone": alone, "pages": pages, "before": before, "after": after}


def test_reports_from_several_threads_equal_the_one_written_alone(in_threads):
    assert set(in_threads["pages"]) == {in_threads["alone"]}


def test_reports_from_several_threads_leave_the_settings_as_they_were(in_threads):
    assert in_threads["after"] == in_threads["before"]


@pytest.mark.parametrize("as_notes", [Markup, lambda text: {Markup(text): Markup(text)}])
def test_text_that_claims_to_be_html_stays_text(as_notes, old_report):
    AUDIT.to_html(old_report, title=Markup("<marquee>"), notes=as_notes("<marquee>"))
    assert "<marquee>" not in old_report.read_text("utf-8")
