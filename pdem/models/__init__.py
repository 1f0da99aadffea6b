"""Models for the analysis: built-in structures, and adapters for users' own programs."""
