from ._version import __version__ as __version__
from .errors import AccuracyWarning as AccuracyWarning
from .errors import ModelRunError as ModelRunError
