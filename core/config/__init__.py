"""Errors, configs, and finding components by name."""
