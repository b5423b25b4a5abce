"""Each kind of fault against the monitors."""
