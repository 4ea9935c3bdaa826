"""Turbo codes: LTE's, and others by config."""
