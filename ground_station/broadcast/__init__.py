"""What the station sends, as message bytes."""
