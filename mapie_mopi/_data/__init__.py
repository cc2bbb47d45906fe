"""X, y and Z, checked and encoded once at the door."""
