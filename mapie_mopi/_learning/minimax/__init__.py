"""The paper's estimator: its objective, surrogates and solver, the step, and its tuning."""
