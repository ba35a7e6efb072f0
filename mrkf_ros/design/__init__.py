"""From a config to a checked design, and its file."""
