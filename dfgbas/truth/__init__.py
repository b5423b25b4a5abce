"""Where the aircraft really was, and a solution's errors against that."""
