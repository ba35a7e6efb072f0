"""From stamps to steps. Reads no clock."""
