"""Reliability of structures under random dynamics by the probability density evolution method.

The public names are listed in ``__init__.pyi`` and imported on first use.
"""

import lazy_loader

from pdem._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
