"""Trips by purpose, with intervals that hold, from bicycle and pedestrian counts.

The names below are the public interface. Each is imported on first use, so that
``import bayesmob`` does not load PyMC or the geographic libraries.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
