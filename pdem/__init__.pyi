from pdem._version import __version__ as __version__
from pdem.errors import AccuracyWarning as AccuracyWarning
from pdem.errors import ModelRunError as ModelRunError
