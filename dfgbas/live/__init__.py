"""The live services: asyncio wiring that moves bytes between ports, the broker, the sessions and the disk."""
