"""Load histories."""
