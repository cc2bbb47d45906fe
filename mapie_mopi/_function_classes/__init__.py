"""The function classes: F on Z, which tests coverage, and H on X, which shapes the sets."""
