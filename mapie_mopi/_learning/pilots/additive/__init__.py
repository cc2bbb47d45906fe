"""The additive regressor: a sum of terms, each under a spike-and-slab prior."""
