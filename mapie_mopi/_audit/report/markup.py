"""The pieces of HTML that the page and the notebook view are made of. All text is escaped here."""

import io
import warnings
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from ..._data.arguments import require
from ..statistics.tables import Tables
from .conclusion import Finding
from .plots import draw, figure_size
from .sections import Section

SHARED_STYLE = """
.mopi-audit .scroll { overflow-x: auto; margin: .6em 0 1.2em; }
.mopi-audit table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
.mopi-audit caption { caption-side: top; text-align: left; font-weight: 600; padding: .3em 0; }
.mopi-audit th, .mopi-audit td {
  padding: .25em .6em; border-bottom: 1px solid #8884; text-align: right; white-space: nowrap;
}
.mopi-audit th { white-space: normal; overflow-wrap: normal; vertical-align: bottom; }
.mopi-audit .label { text-align: left; }
.mopi-audit .label span {
  display: inline-block; width: max-content; max-width: 18em;
  white-space: pre-wrap; overflow-wrap: anywhere; vertical-align: middle;
}
.mopi-audit .fail { --tone: #c1121f; }
.mopi-audit .pass { --tone: #1b7837; }
.mopi-audit .unclear { --tone: #a66a00; }
.mopi-audit tr.fail td { background: #c1121f18; font-weight: 600; }
.mopi-audit .finding { border-left: 4px solid var(--tone); padding: 0 .9em; margin: .9em 0; }
.mopi-audit .finding p, .mopi-audit .finding ul { margin: .25em 0; }
.mopi-audit .finding ul { padding-left: 1.2em; }
.mopi-audit .finding strong { color: var(--tone); }
"""
PAGE_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 56em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.7em; line-height: 1.2; margin-bottom: .2em; }
h2 { font-size: 1.2em; margin: 1.6em 0 .4em; border-bottom: 1px solid #8886; }
table { font-size: .92em; min-width: 60%; }
figure { margin: 1em 0; }
figcaption { margin-top: .5em; }
svg { display: block; width: 100%; height: auto; }
figcaption, .terms, .dateline { color: #555; font-size: .92em; }
.dateline { margin-top: 0; }
dl { display: grid; grid-template-columns: minmax(6em, 1fr) 3fr; gap: .3em 1em; }
dt { font-weight: 600; }
dd { margin: 0; white-space: pre-wrap; }
.signature { display: flex; gap: 2em; margin-top: 4em; }
.signature p { flex: 1; border-top: 1px solid #222; margin: 0; }
@page {
  margin: 16mm;
  @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif; }
}
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; print-color-adjust: exact; }
  h2, caption, .terms { break-after: avoid; }
  tr, figure, dl, .terms, .finding, .signature, .short { break-inside: avoid; }
  svg { max-height: 200mm; }
  .mopi-audit .scroll { overflow: visible; }
  .mopi-audit td { white-space: normal; overflow-wrap: normal; }
  .mopi-audit th, .mopi-audit td { padding: .2em .35em; font-size: .95em; }
  .mopi-audit .label span { width: auto; min-width: 4em; }
}
"""
# A table of up to this many lines is printed on one sheet.
_SHORT_TABLE = 16


def element(tag: str, text: Any, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def paragraphs(lines: Iterable[str]) -> str:
    return "".join(element("p", line) for line in lines)


def definitions(entries: Mapping[Any, Any]) -> str:
    pairs = (element("dt", term) + element("dd", text) for term, text in entries.items())
    return f"<dl>{''.join(pairs)}</dl>"


def finding_box(finding: Finding) -> str:
    verdict = ": ".join(filter(None, [finding.name, finding.verdict.capitalize()]))
    details = "".join(element("li", line) for line in finding.details)
    return (
        f'<div class="finding {finding.verdict}"><p>{element("strong", verdict + ".")} '
        f"{escape(finding.headline)}</p><ul>{details}</ul></div>"
    )


def table(section: Section) -> str:
    depth = section.n_labels

    def line(tag: str, row: list[str]) -> str:
        labels = [f'<{tag} class="label">{element("span", text)}</{tag}>' for text in row[:depth]]
        opening = '<tr class="fail">' if "fail" in row[depth:] else "<tr>"
        return "".join([opening, *labels, *(element(tag, text) for text in row[depth:]), "</tr>"])

    body = "\n".join(line("td", row) for row in section.rows)
    short = " short" if len(section.rows) <= _SHORT_TABLE else ""
    return (
        f'<div class="scroll{short}"><table>{element("caption", section.title)}'
        f"<thead>{line('th', section.header)}</thead><tbody>{body}</tbody></table></div>"
    )


def chart(audit: Tables, figures: pd.DataFrame, kind: str, caption: str = "") -> str:
    buffer = io.StringIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "mapie-mopi"}
    style = require("matplotlib.style", "plot", "The audit's page")
    # The page is white whatever style the user draws in.
    with style.context(["default", settings]), warnings.catch_warnings():
        # The browser draws the text with its own fonts, so matplotlib's need not have the glyphs.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Without pyplot, no window opens and no figure is left behind.
        figure = require("matplotlib.figure", "plot", "The audit's page").Figure(
            figure_size(audit, figures, kind), layout="constrained"
        )
        draw(figure.subplots(), audit, figures, kind)
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(buffer, format="svg", metadata=metadata)
    svg = buffer.getvalue()
    below = element("figcaption", caption) if caption else ""
    return f"<figure>{svg[svg.index('<svg') :]}{below}</figure>"
