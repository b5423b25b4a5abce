"""The commands that read or make data files: inspect, decode, convert and simulate."""
