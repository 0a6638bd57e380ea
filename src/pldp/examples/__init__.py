"""The bundled example models."""

from pathlib import Path

from pldp.base.errors import ModelError, quoted, suggestion


def example(name: str) -> Path:
    """Find the file of a bundled model.

    Args:
        name: "tiger", "pump", "paper", "reservoir", "economy", "depot", "seats" or "orders". `pldp examples` describes
            them.

    Returns:
        The file's path, to give to `load`.

    Example:
        >>> pldp.example("tiger").name
        'tiger.pomdp'
    """
    files = bundled()
    for stem, path in files.items():
        if name in (stem, path.name):
            return path
    raise ModelError(f"there is no example {quoted(name)}{suggestion(name, files)}")


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.iterdir()) if path.suffix in (".pomdp", ".toml")}
