"""The versions that a result's numbers depend on."""

import platform
import sys

from pdem._version import __version__


def package_versions() -> dict[str, str]:
    used = (name for name in ("numpy", "scipy", "numba", "chaospy") if name in sys.modules)
    versions: dict[str, str] = {name: sys.modules[name].__version__ for name in used}
    return {"pdem-reliability": __version__, "python": platform.python_version(), **versions}
