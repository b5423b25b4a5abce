"""`dfgbas demo`: every live service at once, on simulated receivers."""
