"""Comparative studies: sweeps, execution, the result store, statistics and the report."""
