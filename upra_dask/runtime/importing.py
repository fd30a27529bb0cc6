"""Importing the heavy libraries quickly."""

import gc
from importlib import import_module
from types import ModuleType


def import_heavy(name: str) -> ModuleType:
    """Imports make many objects and no garbage, which Python would search for again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return import_module(name)
    finally:
        if collecting:
            gc.enable()
