"""What follows from a receiver's epochs: slips, smoothing, satellite states and motion. No I/O."""
