"""Under-covered slices of X that nobody named."""
