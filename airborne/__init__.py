"""The airborne side: position, protection levels and alerts from its own receiver and the broadcast bytes."""
