"""Writing results: whole or not at all, by one command at a time, and never over anyone's own file."""
