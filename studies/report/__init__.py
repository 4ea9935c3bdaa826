"""Showing results: tables, figures, received pictures and the HTML report."""
