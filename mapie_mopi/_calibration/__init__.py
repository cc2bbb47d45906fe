"""A calibration: learn, measure the held-out rows, and fix the levels. Renewal is the last two."""
