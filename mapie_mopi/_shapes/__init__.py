"""The shapes of sets: thresholds, boxes, ellipsoids and custom sets."""
