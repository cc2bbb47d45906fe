"""The fitted state of an estimator: the user's model, its score and its calibration."""
