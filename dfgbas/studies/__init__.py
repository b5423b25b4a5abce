"""Studies: many simulated runs, or searches, boiled down to a table."""
