"""Trial files and fault files, and the cores that they describe."""
