"""From sums by group to intervals, verdicts and tables."""
