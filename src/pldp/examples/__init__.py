"""The bundled example models."""

from pathlib import Path

from pldp.base.errors import ModelError, quoted, suggestion


def example(name: str) -> Path:
    """The path of a bundled model, such as `example("tiger")`. `pldp examples` lists them."""
    files = bundled()
    for stem, path in files.items():
        if name in (stem, path.name):
            return path
    raise ModelError(f"there is no example {quoted(name)}{suggestion(name, files)}")


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.iterdir()) if path.suffix in (".pomdp", ".toml")}
