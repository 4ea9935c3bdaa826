"""LDPC codes: their stages, their construction and their encoders."""
