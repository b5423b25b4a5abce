"""The troposphere models side by side."""
