"""The only code that knows MAPIE's scores, and its private members."""
