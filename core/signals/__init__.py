"""What stages hand to one another: streams, layers and side information."""
