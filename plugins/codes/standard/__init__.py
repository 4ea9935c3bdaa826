"""Standard picture codecs as source coders."""
