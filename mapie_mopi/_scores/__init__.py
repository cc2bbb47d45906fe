"""The scores that this package adds to MAPIE's: they name a shape of set."""
