"""Live byte streams: serial and TCP, in and out, and the epochs that come from them."""
