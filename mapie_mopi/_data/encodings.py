"""Undo what encoding does to a text, so that labels which look the same compare the same."""

import contextlib
import re
import unicodedata

# What `str` makes of bytes, as when a column of bytes is converted with `astype(str)`.
_PRINTED_BYTES = re.compile(r"""b(['"])([ -\[\]-~]|\\[\\'"tnr]|\\x[0-9a-f]{2})*\1""")
# Marks that print as nothing, although Unicode files them with the visible ones: the grapheme
# joiner, the Hangul fillers and the variation selectors.
_BLANK_MARKS = re.compile("[\u034f\u115f\u1160\u3164\uffa0\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_WESTERN_ENCODINGS = ("cp1252", "latin-1")


def visible_text(label: str | bytes) -> str:
    """Return a label as a reader would see it: decoded, in one normal form, nothing invisible."""
    if isinstance(label, str) and _PRINTED_BYTES.fullmatch(label):
        label = label[2:-1].encode().decode("unicode_escape").encode("latin-1")
    text = _decoded(label) if isinstance(label, bytes) else label
    if text.isascii() and text.isprintable():
        return text
    text = _BLANK_MARKS.sub("", _unscrambled(text))
    return unicodedata.normalize("NFKC", "".join(filter(_is_visible, text)))


def _decoded(data: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        with contextlib.suppress(UnicodeError):
            return data.decode(encoding)
    return data.decode("latin-1")


def _unscrambled(text: str) -> str:
    """Mend UTF-8 that was read in a Western encoding. Other text is hardly ever valid UTF-8."""
    for encoding in _WESTERN_ENCODINGS:
        with contextlib.suppress(UnicodeError):
            return text.encode(encoding).decode("utf-8")
    return text


def _is_visible(character: str) -> bool:
    return character.isspace() or unicodedata.category(character) not in ("Cc", "Cf")
