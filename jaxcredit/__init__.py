"""Differentiable credit derivatives in JAX.

Names load on first use, so that the command line's help does not wait for JAX. They are listed in `__init__.pyi`.
"""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
