"""Feeding damaged input to softbit's own parsers, under limits on time and memory. Run `python -m fuzz --help`."""
