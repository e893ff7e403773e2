"""Differentiable credit derivatives in JAX.

Names load on first use, so that the command line's help does not wait for JAX. They are
listed in `__init__.pyi` and the `_exports_*.pyi` files.
"""

from pathlib import Path as _Path

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
_STUBS = [__file__, *sorted(str(path) for path in _Path(__file__).parent.glob("_exports_*.pyi"))]
_LOADERS = {name: get for get, _, names in (_lazy_loader.attach_stub(__name__, s) for s in _STUBS) for name in names}
__all__ = sorted(_LOADERS)


def __getattr__(name: str) -> object:
    if name not in _LOADERS:
        raise AttributeError(f"module 'jaxcredit' has no attribute {name!r}")
    return _LOADERS[name](name)


def __dir__() -> list[str]:
    return list(__all__)
