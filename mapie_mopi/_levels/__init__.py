"""From the margins of held-out rows to the shifts that keep a promise."""
