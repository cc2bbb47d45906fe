"""The pilots, which fit the sets by likelihood: constant, additive, or a network."""
