"""What a sensor is, and how its samples are carried and counted."""
