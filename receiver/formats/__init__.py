"""Files and bytes to observations and ephemerides, and back."""
