"""A finished run, read back and judged: its approaches, its figures and its verdict."""
