"""Channel codes, checks, interleavers and error protection."""
