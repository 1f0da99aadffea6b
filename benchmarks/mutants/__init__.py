"""Mutation testing of the formula modules: ``make mutants``. It needs ``os.fork``."""
