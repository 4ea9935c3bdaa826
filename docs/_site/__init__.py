"""Sphinx extensions that make a site of the manual."""
