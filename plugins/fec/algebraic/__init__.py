"""Reed-Solomon and BCH codes as stages."""
