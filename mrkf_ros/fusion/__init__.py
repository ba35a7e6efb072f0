"""From measurements to estimates. Reads no clock, and needs NumPy alone."""
