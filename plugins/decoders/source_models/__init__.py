"""Source models: where a soft decoder's statistics come from."""
