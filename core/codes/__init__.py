"""Descriptions of codes. A soft decoder depends on one of these, never on the class of the stage."""
