"""Groundwater flow in discrete fracture networks, by quality agglomeration and virtual elements.

The public API is what `__init__.pyi` lists, and so `__all__`; docs/python.md shows it in use. Each name is imported on
first use, which keeps the command line quick to start.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
