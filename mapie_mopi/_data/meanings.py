"""What a value means, whatever type it came in: 2, 2.0 and " 2" are one code."""

import contextlib
import datetime
import functools
import math
import re
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .encodings import visible_text
from .table import Column

MISSING = "(missing)"
# What a missing value or a boolean becomes when a column is turned into text.
_BLANKS = ["", "nan", "nat", "none", "null", "<na>"]
_WORDS = dict.fromkeys(_BLANKS, MISSING) | {"true": 1, "false": 0}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf(inity)?)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_DURATION = re.compile(r"-?\d+ days?\b.*")
_OTHER_DATE = re.compile(r"\s*\d{1,4}[-./]\d{1,2}[-./]\d{2,4}")
# Text holds numbers if this share of its first values do. The others are marks such as "n/a".
_NUMERIC_SHARE = 0.9
_TESTED_VALUES = 200


def parse(text: str) -> int | float | pd.Timestamp | pd.Timedelta | None:
    """Return the number, ISO date or duration that a text spells, or None."""
    text = text.strip()
    with contextlib.suppress(ValueError, OverflowError):
        if _NUMBER.fullmatch(text):
            return int(text) if text.isdecimal() else float(text)
        if _ISO_DATE.fullmatch(text):
            return pd.Timestamp(text)
        if _DURATION.fullmatch(text):
            return pd.Timedelta(text)
    return None


@functools.lru_cache(maxsize=2**15, typed=True)
def meaning(value: Any) -> Any:
    """Return a number if the value stands for one, as a date does; or else its plainest form."""
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if isinstance(value, str):
        if (parsed := parse(value)) is not None:
            return meaning(parsed)
        text = " ".join(value.split()).casefold()
        return _WORDS.get(text, text)
    if value is None or value != value:
        return MISSING
    if isinstance(value, datetime.datetime):
        return (value if value.tzinfo else value.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(value, datetime.date):
        return meaning(datetime.datetime.combine(value, datetime.time()))
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, Number) and not isinstance(value, int | complex):
        return float(value)  # type: ignore[arg-type]
    return value


def label_key(label: Any) -> Any:
    """Return what two spellings of a label share. Fractions are matched in single precision.

    Saved objects hold digests of these keys, so they must not change.
    """
    key = meaning(label)
    return float(np.float32(key)) if isinstance(key, float) and abs(key) < 1e6 else key


def visible_key(label: Any) -> Any:
    """Return a looser `label_key`, which also ignores how a text is encoded."""
    return label_key(visible_text(label) if isinstance(label, str | bytes) else label)


def numbers_of(column: Column) -> tuple[Array, bool]:
    """Return a column as numbers, and whether it held text that stands for none."""
    if column.is_numeric:
        return column.values, False
    codes, uniques = pd.factorize(column.values, use_na_sentinel=False)
    meanings = [meaning(value) for value in uniques]
    unread = any(not _is_number(value) and value != MISSING for value in meanings)
    numbers = np.array([value if _is_number(value) else math.nan for value in meanings], float)
    return numbers[codes], unread


def holds_numbers(column: Column) -> bool:
    """Tell whether a column of text stands for numbers or dates."""
    meanings = [meaning(text) for text in _texts(column)]
    known = [_is_number(value) for value in meanings if value != MISSING]
    return len(set(meanings)) > 2 and sum(known) > _NUMERIC_SHARE * len(known)


def holds_ambiguous_dates(column: Column) -> bool:
    """Tell whether a column of text has dates whose day and month could be either way round."""
    dated = [bool(_OTHER_DATE.match(text)) for text in _texts(column)]
    return sum(dated) > _NUMERIC_SHARE * len(dated) and not holds_numbers(column)


def _texts(column: Column) -> list[str]:
    values = [] if column.is_numeric else column.values[~pd.isna(column.values)][:_TESTED_VALUES]
    return [value for value in values if isinstance(value, str)]


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e300)
