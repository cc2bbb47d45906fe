"""What differs between intervals, label sets and regions."""
