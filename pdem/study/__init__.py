"""Study files, workers, saved runs and stored results."""
