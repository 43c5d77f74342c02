"""The public Python API: one function a command, and the classes that they take and raise.

`__init__.pyi` lists it. A name is imported on first use, so that one command does not pay for the libraries of all.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
