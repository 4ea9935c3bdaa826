"""What a run leaves: the SQLite store of trials, its manifest, and the estimates that follow from them."""
