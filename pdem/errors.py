"""What pdem raises beyond a plain ValueError for bad input."""


class ModelRunError(ValueError):
    """A model run raised, crashed, timed out or returned NaN."""


class AccuracyWarning(UserWarning):
    """A method is outside its range, or a figure is less certain than it looks."""
