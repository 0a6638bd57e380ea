"""Opening the files that a command names."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pldp
from pldp.base.errors import ModelError, located
from pldp.base.wrapper import unwrap
from pldp.cli import options
from pldp.cli.terminal import note

if TYPE_CHECKING:
    from pldp import POMDP, Program, Solution


def model_path(path: Path) -> Path:
    name = str(path).removeprefix("example:")
    return path if name == str(path) else pldp.example(name)


def _load(path: Path, discount: float | None, parameters: dict[str, Any]) -> "POMDP | Program":
    """Every command that runs a kernel loads a model first, so this is where compilation is announced."""
    from pldp.base import jit

    jit.on_first_compilation(_announce)
    return pldp.load(model_path(path), discount=discount, parameters=parameters)


@functools.cache
def _announce() -> None:
    note("Compiling kernels for this kind of job. This happens once, and usually takes less than a minute.")


def model(path: Path, discount: float | None = None, settings: list[str] | None = None) -> "POMDP | Program":
    return _load(path, discount, options.settings(settings))


def model_and_solution(
    model_file: Path, solution_file: Path, discount: float | None = None, settings: list[str] | None = None
) -> tuple["POMDP | Program", "Solution"]:
    """A `.pldp` file remembers the --discount and --set that it was solved with, and they apply again."""
    from pldp.api.loading import is_pldp

    if not is_pldp(solution_file):
        loaded = model(model_file, discount, settings)
        return loaded, pldp.load_solution(solution_file, loaded)
    solution = pldp.load_solution(solution_file)
    stored = unwrap(solution).overrides
    parameters = options.settings(settings)
    if stored.get("parameters"):
        plain = model(model_file)
        parameters = {
            name: value for name, value in stored["parameters"].items() if name in getattr(plain, "parameters", {})
        } | parameters
    if stored:
        changed = {"discount": stored.get("discount"), **stored.get("parameters", {})}
        note(
            "The solution was made with "
            + ", ".join(f"{name} = {value}" for name, value in changed.items() if value is not None)
        )
    return _load(model_file, stored.get("discount") if discount is None else discount, parameters), solution


def terminal(path: Path | None, loaded: "POMDP | Program") -> object:
    """A `.pldp` file of terminal values may come from another model."""
    from pldp.api.loading import is_pldp

    return path and pldp.load_solution(path, None if is_pldp(path) else loaded)


def check_solvable(path: Path, loaded: "POMDP | Program", horizon: int | None, average: bool) -> None:
    from pldp.models.ends import check_can_end
    from pldp.models.problem import Problem

    if horizon is None:
        with located(path):
            if (problem := Problem.of(loaded, None, average or None)).is_undiscounted:
                check_can_end(problem.first)


def check_outputs(outputs: list[Path], loaded: "POMDP | Program", has_vectors: bool) -> None:
    from pldp.base.outputs import check_writable, output_suffix
    from pldp.files.solutions.save_solution import check_format
    from pldp.models.problem import space_of
    from pldp.representations.listing import check_can_list

    for path in outputs:
        if output_suffix(path, ".pldp") == ".csv":
            with located(path):
                check_can_list(space_of(unwrap(loaded)))
        else:
            check_format(path, has_vectors)
        check_writable(path)


def state(text: str | None, loaded: "POMDP | Program") -> object:
    return options.state(text, getattr(unwrap(loaded), "state_names", ()))


@dataclass(frozen=True)
class Variant:
    """Builds the cases of a sweep from a file's text, so that a cluster needs no shared folder."""

    name: str
    text: str
    fixed: dict[str, Any]

    @property
    def identity(self) -> list[object]:
        """Rows are reused only for the same file."""
        return [self.text, self.fixed]

    def __call__(self, **case: float) -> "POMDP | Program":
        from pldp.files.models.load import parse

        values = self.fixed | case
        return parse(self.text, self.name, values.pop("discount", None), values)

    @staticmethod
    def of(path: Path, fixed: dict[str, Any], varied: list[str]) -> "Variant":
        from pldp.base.errors import quoted, suggestion
        from pldp.base.files import read_text

        known = ["discount", *getattr(model(path), "parameters", {})]
        for name in [*fixed, *varied]:
            if name not in known:
                raise ModelError(f"there is no parameter {quoted(name)} to vary or set{suggestion(name, known)}")
        return Variant(model_path(path).name, read_text(model_path(path)), fixed)
