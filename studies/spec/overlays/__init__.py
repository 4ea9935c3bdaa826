"""Curves that are drawn beside the chains, but not simulated here: a user's files, and published values."""
