"""The names of the columns of `predict_frame`.

A name is a kind, then a level in percent, then an output's number or a class: `lower_90`,
`upper_97p5_0`, `in_90_cat`. Neither a kind nor a level holds an underscore, so whatever the
labels are, no two names are alike and each can be read back.
"""

from decimal import Decimal

PREDICTION = "prediction"
LOWER = "lower"
UPPER = "upper"
SIZE = "size"
MEMBER = "in"
LOWEST = "lowest"
HIGHEST = "highest"


def level_name(level: float) -> str:
    """Spell a level in percent, without the point that SQL and Spark read as a nested field.

    >>> level_name(0.9), level_name(0.975)
    ('90', '97p5')
    """
    return f"{(Decimal(str(level)) * 100).normalize():f}".replace(".", "p")


def named_level(name: str) -> float:
    """Return the level that `level_name` spells so."""
    return float(Decimal(name.replace("p", ".")) / 100)
