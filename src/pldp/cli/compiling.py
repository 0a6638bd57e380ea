"""The command that compiles every kernel."""

from pldp.base.errors import ModelError, printable
from pldp.cli.terminal import note


def compile() -> None:
    """Compile all the numerical routines now, for a container image or a cluster."""
    from pldp.base.kernel_cache import folders, writable_folder
    from pldp.cli.warm_up import warm_up

    folder = writable_folder()
    if folder is None:
        raise ModelError(f"{printable(folders()[0])}: cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    for name in warm_up():
        note(f"Preparing the kernels of {name}")
    note(f"The kernels are ready in {folder}")
