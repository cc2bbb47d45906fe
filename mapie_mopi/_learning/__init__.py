"""What is learned before any level is fixed: the pilots, and the paper's minimax step."""
