"""What a replay found, in text, figures and one page."""
