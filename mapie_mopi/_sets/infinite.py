"""The refusal of sets that are infinite for want of rows."""


class InfiniteSetsError(ValueError):
    """Prediction was asked for such sets without `allow_infinite_bounds=True`."""

    @classmethod
    def because(cls, cause: str) -> "InfiniteSetsError":
        return cls(
            f"{cause}. Add rows, lower the level, or accept infinite sets with "
            "allow_infinite_bounds=True."
        )
