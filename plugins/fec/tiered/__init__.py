"""Protection in tiers: an embedded stream whose earlier parts survive worse channels than its later ones."""
