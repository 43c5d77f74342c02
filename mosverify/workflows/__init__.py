"""The public Python API: one function a command, and the classes that they take and raise.

`__init__.pyi` lists it. A name is imported on first use, so that one command does not pay for the libraries of all.
"""

import sys
from types import ModuleType

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Package(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        """Importing the module `extract` must not hide the function `extract`."""
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
