"""Size a portfolio for the fastest growth under a drawdown limit.

After Busseti, Ryu and Boyd, Risk-Constrained Kelly Gambling (2016). The public interface is the
names in `__init__.pyi`, `rck_alloc.testing` and the adapters in `rck_alloc.hosts`.
"""

from importlib.metadata import version as _version

import lazy_loader as _lazy_loader

__version__ = _version("rck-alloc")

# The command's help must not wait for NumPy and pandas, so each name is loaded on first use.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
