"""Failure conditions, weighted runs, and samplers of the tail."""
