"""Finding the blade in particle images, following it from pair to pair, and settling the phases."""

from pivcore.blade.settings import BladeSettings

__all__ = ["BladeSettings"]
