"""The method itself: objective, solver, pilot, tuning and guarantee."""
