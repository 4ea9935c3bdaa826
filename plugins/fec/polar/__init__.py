"""Polar codes: their construction, their encoder, and the stages."""
