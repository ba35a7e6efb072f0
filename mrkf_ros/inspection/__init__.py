"""From a recording to a config."""
