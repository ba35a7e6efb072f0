"""From messages, bags and CSV drives to measurements, and from estimates to files."""
