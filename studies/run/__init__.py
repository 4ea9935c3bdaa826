"""Running a study: its cases and their keys, which trials are missing, and who runs them."""
