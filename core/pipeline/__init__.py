"""Running stages: forward at the transmitter, backward at the receiver, with the header between the two."""
