"""From measurements to estimates: drives the timing and the filter."""
