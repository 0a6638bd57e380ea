"""The commands that solve: solve, evaluate and sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pldp
from pldp.base.errors import ModelError
from pldp.base.wrapper import unwrap
from pldp.cli import inputs, options
from pldp.cli.terminal import note, show, show_json

if TYPE_CHECKING:
    from pldp import POMDP, Program, Solution


def solve(
    model: options.Model,
    epsilon: options.Epsilon = None,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    settings: options.Set = None,
    terminal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A solution file whose values follow the last step.")
    ] = None,
    k: Annotated[
        str, typer.Option("--k", metavar="K", help="Policy steps for each improvement: 1, 2, ..., inf or auto.")
    ] = "auto",
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    memory_limit: options.MemoryLimit = 2000,
    threads: options.Threads = None,
    outputs: options.Outputs = None,
    json: options.Json = False,
    average: options.Average = False,
) -> None:
    """Find a policy and its value, with a proven error bound."""
    from pldp.cli.progress import progress

    loaded = inputs.model(model, discount, settings)
    inputs.check_solvable(model, loaded, horizon, average)
    inputs.check_outputs(outputs or [], loaded, isinstance(loaded, pldp.POMDP) and method != "partition")
    with progress(time_limit is None) as listener:
        solution = pldp.solve(
            loaded,
            epsilon,
            horizon=horizon,
            terminal=inputs.terminal(terminal, loaded),
            k=options.policy_steps(k),
            method=method,
            time_limit=time_limit,
            threads=threads,
            memory_limit=memory_limit,
            progress=listener,
            average=average or None,
        )
    _report(loaded, solution, outputs or [], json)


def evaluate(
    model: options.Model,
    rule: Annotated[
        str, typer.Argument(metavar="RULE", help='Such as "replace if worn > 0.3 else run". It may use step.')
    ],
    epsilon: options.Epsilon = None,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    settings: options.Set = None,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    outputs: options.Outputs = None,
    json: options.Json = False,
    memory_limit: options.MemoryLimit = 2000,
    average: options.Average = False,
) -> None:
    """Find the value of a rule, with a proven error bound."""
    from pldp.cli.progress import progress

    loaded = inputs.model(model, discount, settings)
    inputs.check_solvable(model, loaded, horizon, average)
    inputs.check_outputs(outputs or [], loaded, False)
    with progress(False) as listener:
        solution = pldp.evaluate(
            loaded,
            rule,
            epsilon,
            horizon=horizon,
            time_limit=time_limit,
            threads=threads,
            progress=listener,
            memory_limit=memory_limit,
            average=average or None,
        )
    _report(loaded, solution, outputs or [], json)


def _report(model: "POMDP | Program", solution: "Solution", outputs: list[Path], json: bool) -> None:
    from pldp.base.files import suffix
    from pldp.base.streams import is_stream
    from pldp.cli.summary import as_json, summary

    try:
        show_json(as_json(unwrap(solution))) if json else show(summary(unwrap(solution)))
    finally:  # The files are written even if nobody is reading.
        for path in sorted(outputs, key=is_stream):
            solution.save(path)
            note(f"Wrote {path}{_earnings(model, solution) if suffix(path) == '.pg' else ''}")
    if solution.status == "interrupted":
        raise typer.Exit(130)


def _earnings(model: "POMDP | Program", solution: "Solution") -> str:
    """A search's plans are the controller, so they earn their value. Any other controller is evaluated."""
    if solution.average:
        return ""
    searched = solution.method == "search"
    earned = solution.value() if searched else pldp.policy_graph(model, solution, max_nodes=None).value
    value = f"{earned:.7g}{' or better' if searched else ''}"
    ends = ", before any terminal values" if solution.horizon and not searched else ""
    return f": from the start, its controller's expected {solution.sense} is {value}{ends}"


def sweep(
    model: options.Model,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=VALUES", help="discount or a parameter, as NAME=1,2,5 or NAME=FROM:TO:COUNT."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A CSV file, which a rerun resumes. By default the rows are printed.",
            readable=False,
        ),
    ] = None,
    epsilon: options.Epsilon = None,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    settings: options.Set = None,
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster instead of local processes.")
    ] = None,
    average: options.Average = False,
) -> None:
    """Solve a model on a grid of parameters, one row for each case."""
    from pldp.base.csv_text import csv_line

    grid = {name: options.grid_values(values) for name, values in options.pairs(vary).items()}
    fixed = options.settings(settings) | ({} if discount is None else {"discount": discount})
    if both := fixed.keys() & grid.keys():
        raise ModelError(f"{both.pop()} cannot be both set and varied")
    build = inputs.Variant.of(model, fixed, list(grid))
    asked: dict[str, Any] = {"average": True} if average else {}  # An option that is passed is part of each row's key.
    rows = pldp.sweep(
        build,
        grid,
        output=output,
        executor=dask,
        epsilon=epsilon,
        horizon=horizon,
        method=method,
        time_limit=time_limit,
        **asked,
    )
    if output is None:
        show([csv_line(rows[0]), *(csv_line(row.values()) for row in rows)])
    failed = [row["error"] for row in rows if row["error"]]
    note(f"{len(rows) - len(failed)} of {len(rows)} cases solved{f', in {output}' if output else ''}")
    if failed:
        note(f"The first failure: {failed[0]}")
        raise typer.Exit(1)
