"""The point-set names, where the lazy loader (which follows only relative imports) finds them."""

from pointsets import *  # noqa: F403
