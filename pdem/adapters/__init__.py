"""Users' functions, scripts and programs as models."""
