"""Join X to a second table of rows like its own, which another argument holds."""

from typing import Any

from .containers import listing
from .joining import join_rows
from .schema import Schema


def after_other_rows(X: Any, other: Any, name: str) -> Any:
    """Return the rows of the argument `name` and then those of X, in the form that X has."""
    schema = Schema.of(X)
    other = schema.arrange(other)
    found = Schema.of(other)
    if schema.names and found.names and found.names != schema.names:
        raise ValueError(
            f"{name} has the columns {listing(found.names)}, but X has {listing(schema.names)}. "
            "Pass rows with the columns of X."
        )
    if found.width != schema.width:
        raise ValueError(
            f"{name} has {found.width or 'no'} column(s), but X has {schema.width or 'none'}. "
            "Pass a table of rows like those of X, even if it has one row."
        )
    try:
        return join_rows(other, X, "X")
    except ValueError as error:
        raise ValueError(
            f"The rows of {name} cannot be joined to those of X ({error.__cause__}). Pass both in "
            "the same form, with the same types."
        ) from error
