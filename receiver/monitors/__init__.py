"""The checks on one receiver's channels, and the rule for readmission. No I/O."""
