"""The commands that take a solution: verify, query, simulate and plot."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import pldp
from pldp.base.errors import ModelError, printable
from pldp.base.optional import optional
from pldp.base.wrapper import unwrap
from pldp.cli import inputs, options
from pldp.cli.terminal import note, show, show_json, table


def verify(
    model: options.Model,
    solution: options.SolutionFile,
    discount: options.Discount = None,
    json: options.Json = False,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
) -> None:
    """Derive a solution's bound again from the two files, or bound another solver's policy."""
    from pldp.cli.progress import progress
    from pldp.cli.summary import interval

    loaded, solved = inputs.model_and_solution(model, solution, discount)
    with progress(False) as listener:
        result = pldp.verify(loaded, solved, time_limit=time_limit, threads=threads, progress=listener)
    if json:
        show_json(asdict(result))
    elif result.ok:
        show(
            [f"Verified: {result.message}.", f"At the start, the value lies in {interval(result.lower, result.upper)}."]
        )
    else:
        show([f"FAILED: {result.message}."])
    raise typer.Exit(0 if result.ok else 1)


def query(
    model: options.Model,
    solution: options.SolutionFile,
    state: options.State = None,
    step: options.Step = 0,
    after: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ACTION=OBSERVATION", help="Move on from the state by this step. Repeat it for a history."
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Show the action, value and bounds at a state, and how much worse each other action is."""
    from pldp.cli.summary import at_state, interval

    loaded, solved = inputs.model_and_solution(model, solution)
    x = inputs.state(state, loaded)
    if after:
        controller = pldp.Controller(loaded, solved, start=x)
        for item in after:
            for action, observation in options.pairs([item]).items():
                controller.observe(observation, action=action)
        x = controller.state
        step = step + controller.step
    advice = pldp.query(loaded, solved, x, step)
    if json:
        return show_json(asdict(advice))
    others = [(f"  {name}", interval(*regret, 4)) for name, regret in advice.regrets.items() if name != advice.action]
    lines = table(at_state(unwrap(solved).quantity, advice.value, advice.lower, advice.upper, advice.action))
    return show([*lines, *(["Taking another action once loses:", *table(others)] if others else [])])


def simulate(
    model: options.Model,
    solution: Annotated[Path | None, typer.Argument(metavar="[SOLUTION]", help=options.SOLUTION_HELP)] = None,
    rule: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A rule to run, alone or beside the solution.")
    ] = None,
    episodes: Annotated[int, typer.Option(metavar="N", help="How many random runs to make.")] = 10_000,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the random numbers.")] = 0,
    state: options.State = None,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    settings: options.Set = None,
    traces: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the first 100 episodes as CSV: the solution's, if there is one.", readable=False
        ),
    ] = None,
    json: options.Json = False,
    average: options.Average = False,
) -> None:
    """Estimate the value of a solution, a rule or both by running them."""
    if solution is None and rule is None:
        raise ModelError("give a solution, a --rule, or both")
    loaded, solved = (
        inputs.model_and_solution(model, solution, discount, settings)
        if solution
        else (inputs.model(model, discount, settings), None)
    )
    horizon = solved.horizon if solved and horizon is None else horizon
    is_average = average or bool(solved and solved.average and not horizon)
    results: dict[str, Any] = {}
    for name, policy in (("solution", solved), ("rule", rule)):
        if policy is not None:
            run = pldp.simulate(
                loaded,
                policy,
                episodes,
                seed,
                start=inputs.state(state, loaded),
                horizon=horizon,
                traces=None if results else traces,
                average=is_average or None,
            )
            results[name] = {key: getattr(run, key) for key in ("mean", "standard_error", "truncation_error", "steps")}
    if json:
        return show_json(next(iter(results.values())) | results)
    per_period = is_average or (unwrap(loaded).average and not horizon)
    text = "{mean:.6g} +/- {standard_error:.2g} (standard error), {steps} steps, truncation {truncation_error:.2g}"
    return show(
        [
            f"Mean {loaded.sense}{' for each period' * per_period} of {episodes:,} episodes:",
            *table((f"  {name}", text.format(**run)) for name, run in results.items()),
        ]
    )


def plot(
    model: options.Model,
    solution: options.SolutionFile,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .png, .svg or .pdf file, or .dot for the policy graph.",
            readable=False,
        ),
    ],
    bounds: Annotated[bool, typer.Option("--bounds", help="Draw the bounds against time.")] = False,
    step: Annotated[
        int | None, typer.Option(metavar="T", help="With a horizon, draw only the step after so many decisions.")
    ] = None,
    variables: Annotated[
        str | None, typer.Option(metavar="A,B", help="For a slice: two variables, or three states, with commas.")
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="For a slice: hold a variable here.")
    ] = None,
    max_nodes: Annotated[int, typer.Option(metavar="N", help="For a policy graph: draw only so many nodes.")] = 10_000,
) -> None:
    """Draw the value and the policy, the bounds against time, or the policy graph."""
    from pldp.base.outputs import check_writable, output_suffix, replacing, write_lines
    from pldp.solutions.matching import attach_model

    if (kind := output_suffix(output, ".png")) not in (".png", ".svg", ".pdf", ".dot"):
        raise ModelError(f"{printable(output)}: a picture is written as .png, .svg or .pdf, and a policy graph as .dot")
    check_writable(output)
    loaded, solved = inputs.model_and_solution(model, solution)
    attach_model(loaded, unwrap(solved))
    if kind == ".dot":
        graph = pldp.policy_graph(loaded, solved, max_nodes=max_nodes)
        write_lines(output, graph.dot().splitlines())
        return note(f"Wrote {output}: {len(graph.actions):,} nodes, whose expected {solved.sense} is {graph.value:.7g}")
    optional("matplotlib", "plot").use("agg")
    names = [name.strip() for name in variables.split(",")] if variables else None
    chosen: dict[str, Any] = {} if step is None else {"step": step}
    ax: Any = (
        pldp.plot_bounds(solved) if bounds else pldp.plot(solved, variables=names, at=options.assignments(at), **chosen)
    )
    with replacing(output) as file:
        ax.figure.savefig(file, format=kind[1:], dpi=150, bbox_inches="tight")
    return note(f"Wrote {output}")
