"""Published networks to compare with. Each is a file, and lists the names by which ``network=NAME`` chooses it."""
