"""What a release promises. Lines may be added to interface.txt; none may change or go."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import pldp
from pldp.cli.main import app

SPECIAL = ("__call__", "__contains__", "__len__", "__and__", "__add__", "__sub__", "__mul__", "__truediv__", "__neg__")
MADE_BY_USERS = (
    "MDP",
    "POMDP",
    "Program",
    "Contraction",
    "Polyhedron",
    "Partition",
    "PiecewiseLinear",
    "Policy",
    "Controller",
)


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty) for parameter in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature([parameter for parameter in bare if parameter.name != "self"]))


def python_surface(instances):
    for name in pldp.__all__:
        thing = getattr(pldp, name)
        yield name + (signature(thing) if inspect.isfunction(thing) or name in MADE_BY_USERS else "")
        if not inspect.isclass(thing) or name == "ModelError":
            continue
        members = {*dir(thing), *dir(instances.get(name, thing))} - set(dir(tuple) if name == "Progress" else [])
        members |= {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        for member in sorted(members):
            if not member.startswith("_") or member in SPECIAL:
                value = getattr(thing, member, None)
                yield f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")


def command_surface():
    for name, command in typer.main.get_command(app).commands.items():
        if not command.params:
            yield f"pldp {name}"
        for parameter in command.params:
            yield f"pldp {name} {' '.join(parameter.opts)}"


def surface(tiger, reservoir):
    function = pldp.PiecewiseLinear(reservoir.domain, 1)
    made = [tiger, reservoir, function, function.partition, reservoir.domain, pldp.Policy(reservoir, "hold")]
    made += [pldp.Controller(tiger, "listen"), next(pldp.iterate(tiger))]
    made.append(pldp.Contraction(domain=reservoir.domain, actions=["a"], loss=lambda _, v: v / 2, discount=0.5))
    return [*python_surface({type(thing).__name__: thing for thing in made}), *command_surface()]


def test_the_public_names_and_signatures_are_pinned(tiger, reservoir):
    """A signature that gained optional arguments has a second line."""
    today, pinned = surface(tiger, reservoir), Path(__file__).with_name("interface.txt").read_text().splitlines()
    assert [line for line in today if line not in pinned] == []
    assert [line for line in pinned if not any(keeps(new, line) for new in today)] == []


def keeps(new, old):
    return new == old or (
        old.endswith(")") and bool(re.fullmatch(re.escape(old[:-1]) + r"(, \*)?(, \w+=[^,]+)+\)", new))
    )


def test_only_optional_arguments_may_be_added():
    assert keeps("f(a, *, b=1, c=None)", "f(a)")
    assert not any(keeps(new, "f(a, b=1)") for new in ("f(a)", "f(a, b=2)", "f(a, b=1, *, c)", "f(a, c=0, b=1)"))


def test_the_manual_mentions_every_name_and_flag():
    docs = Path(__file__).parents[1] / "docs"
    reference, commands = ((docs / name).read_text(encoding="utf-8") for name in ("python.md", "commands.md"))
    assert [name for name in pldp.__all__ if f"`{name}" not in reference] == []
    assert [
        word for line in command_surface() for word in line.split() if word.startswith("--") and word not in commands
    ] == []
