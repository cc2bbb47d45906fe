"""The four estimators: thin shells over one predictor for each kind of set."""
