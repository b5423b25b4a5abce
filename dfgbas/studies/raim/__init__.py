"""The share of approaches that batch RAIM protects."""
