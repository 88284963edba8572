"""Groundwater flow in discrete fracture networks, by quality agglomeration and virtual elements.

The public API is what `__init__.pyi` lists, and so `__all__`; docs/python.md shows it in use. Each name is imported on
first use, which keeps the command line quick to start.
"""

import lazy_loader

from dfnagg import moved

_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
moved.install()


def __getattr__(name: str) -> object:
    if name == "__version__":  # finding it reads every module's file, which `--help` need not wait for
        from dfnagg.version import VERSION

        return VERSION
    return _public_name(name)
