"""Linear analogue transmission, of a source or of what a digital base leaves of it."""
