"""Equal and unequal protection of a layered source."""
