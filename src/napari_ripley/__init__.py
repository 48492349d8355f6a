"""Measure solute clustering in 3D point clouds.

The names in ``__all__`` are the public interface. The subpackages are private.
"""

import lazy_loader

from napari_ripley.base.version import __version__ as __version__

# The names are listed in __init__.pyi and load on first use, which keeps the import instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
