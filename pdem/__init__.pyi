from ._version import __version__ as __version__
from .errors import AccuracyWarning as AccuracyWarning
from .errors import ModelRunError as ModelRunError
from .loads.spectra import CloughPenzien as CloughPenzien
from .loads.spectra import GaussianShaped as GaussianShaped
from .loads.spectra import KanaiTajimi as KanaiTajimi
from .loads.spectra import TabulatedSpectrum as TabulatedSpectrum
from .loads.spectra import WhiteNoise as WhiteNoise
