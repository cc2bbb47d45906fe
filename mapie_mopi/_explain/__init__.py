"""Why a set is as large as it is: Shapley values of its size, by column of X."""

from .explain import explain_size, explain_sizes_of

__all__ = ["explain_size", "explain_sizes_of"]
