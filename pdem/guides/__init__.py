"""Guided sampling: cheap stand-ins that choose where the real model runs."""
