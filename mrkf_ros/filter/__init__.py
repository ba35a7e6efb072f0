"""One step of the filter, for any model."""
