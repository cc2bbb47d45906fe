"""What the plots of groups share: their colours, and labels that stay as the user spelt them."""

from collections.abc import Iterable
from typing import Any

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#555555"]
_LONGEST_LABEL = 60


def label_text(label: Any) -> str:
    text = " & ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."


def legend_of(ax: Any, handles: list[Any], labels: Iterable[Any], **options: Any) -> None:
    # The labels are put in afterwards, since matplotlib 3.9 drops one that starts with "_".
    legend = ax.legend(handles, ["label"] * len(handles), frameon=False, loc="best", **options)
    legend.get_title().set_parse_math(False)
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=label_text(label), parse_math=False)
