"""The two ends of a real link, and the files that pass between them."""
