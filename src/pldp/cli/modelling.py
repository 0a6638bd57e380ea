"""The commands about model files: info, convert and examples."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import pldp
from pldp.base.display import fact_text, is_names
from pldp.base.errors import ModelError, printable
from pldp.base.wrapper import unwrap
from pldp.cli import inputs, options
from pldp.cli.terminal import note, show, show_json, table
from pldp.examples import bundled

if TYPE_CHECKING:
    from pldp.models.pomdp.data import POMDPData


def info(model: options.Model, settings: options.Set = None, json: options.Json = False) -> None:
    """Check a model and describe it."""
    loaded = inputs.model(model, None, settings)
    data = unwrap(loaded)
    facts = data.facts()
    if isinstance(loaded, pldp.POMDP):
        pomdp = unwrap(loaded)
        facts |= _table_facts(pomdp, json) | {"visible": pomdp.space.visible}
    if json:
        return show_json({name: len(value) if is_names(value) else value for name, value in facts.items()})
    labels = {
        "smallest": f"smallest {loaded.sense}",
        "largest": f"largest {loaded.sense}",
        "transitions": "possible transitions",
        "reachable_states": "states that the start can reach",
        "reachable_smallest": f"smallest {loaded.sense} in those",
        "reachable_largest": f"largest {loaded.sense} in those",
        "reachable_transitions": "possible transitions from those",
        "visible": "fully observed values",
    }
    kind = "MDP" if isinstance(loaded, pldp.MDP) else "POMDP" if isinstance(loaded, pldp.POMDP) else "general program"
    return show(
        [f"A valid {kind}.", *table((labels.get(name, name), fact_text(value)) for name, value in facts.items())]
    )


def _table_facts(data: "POMDPData", whole: bool) -> dict[str, object]:
    """Those of the whole POMDP, or of what its start can reach."""
    tables = data if whole or not data.deferred else data.deferred.part.tables
    values = tables.costs if data.sense == "cost" else 0.0 - tables.costs
    facts = {
        "smallest": float(values.min()),
        "largest": float(values.max()),
        "transitions": int(tables.transitions.nnz),
    }
    if whole:
        return dict(facts)
    return {f"reachable_{name}": value for name, value in {"states": len(tables.start), **facts}.items()}


def convert(
    model: options.Model,
    target: Annotated[
        Path, typer.Argument(metavar="TARGET", help="The .pomdp or .pomdpx file to write.", readable=False)
    ],
    discount: options.Discount = None,
) -> None:
    """Translate between .pomdp and POMDPX."""
    if os.path.isfile(model) and os.path.realpath(target) == os.path.realpath(model):
        raise ModelError(f"{printable(target)}: converting a file onto itself would lose its comments")
    pldp.save(cast("pldp.POMDP", inputs.model(model, discount)), target)  # `save` refuses a program.
    note(f"Wrote {target}")


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to copy, or all.")] = None,
    to: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder to copy into.")] = Path(),
) -> None:
    """List the bundled models, or copy them."""
    from pldp.base.outputs import check_writable, replacing, writing_to

    if name is None:
        titles = [
            (path.name, path.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")) for path in bundled().values()
        ]
        show([*table(titles), "", "Solve one with: pldp solve example:tiger    Copy one with: pldp examples tiger"])
        return
    sources = list(bundled().values()) if name == "all" else [pldp.example(name)]
    with writing_to(to):
        if not os.path.lexists(to):
            to.mkdir(parents=True, exist_ok=True)
        for source in sources:
            check_writable(to / source.name)
            if (to / source.name).is_file() and (to / source.name).read_bytes() != source.read_bytes():
                raise ModelError(f"{printable(to / source.name)} exists and differs, so nothing was copied")
    for source in sources:
        with replacing(to / source.name) as file:
            file.write(source.read_bytes())
        note(f"Wrote {to / source.name}")
