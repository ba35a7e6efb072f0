"""Plants, sensors and the schedule."""
