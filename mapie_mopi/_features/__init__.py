"""The encoding of X, and the function classes: F on Z, and H on X."""
