"""Libraries that are installed as extras, and imported only when used."""

import importlib
from typing import Any


class MissingExtra(ImportError):
    """The command shows this one as a message."""


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtra(f"this needs {package}, from pldp's extra '{extra}': pip install {package}") from error
