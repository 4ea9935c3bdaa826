"""Joint source-channel codes that a trained network carries out."""
