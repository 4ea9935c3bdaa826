"""Running assembled stages: forward at the transmitter, and backward at the receiver."""
