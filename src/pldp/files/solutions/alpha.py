"""pomdp-solve's `.alpha` and `.pg` files. Their vectors are rewards, whatever the model's sense."""

import re
from collections.abc import Iterator

import numpy as np

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.base.files import FilePath, line_of
from pldp.base.outputs import write_lines
from pldp.files.models.numbers import BadNumber, format_numbers, parse_numbers
from pldp.models.pomdp.data import POMDPData
from pldp.values.vectors.alpha_vectors import AlphaVectors


def write_alpha(path: FilePath, plans: AlphaVectors, offset: float) -> None:
    def lines() -> Iterator[str]:
        for action, vector in plans.in_full():
            yield f"{action}\n{format_numbers(-(vector + offset))} \n"

    write_lines(path, lines())


def write_graph(path: FilePath, actions: Ints, links: Ints) -> None:
    write_lines(
        path, (f"{node} {actions[node]}  {' '.join(map(str, row.tolist()))} " for node, row in enumerate(links))
    )


def read_alpha(text: str, model: POMDPData) -> AlphaVectors:
    """Each vector is a line with its action and then its values, which may run over several lines."""
    text = re.sub(r"#[^\n]*", "", text)
    states = len(model.state_names)
    actions: list[float] = []
    vectors: list[Floats] = []
    missing = at = 0
    for line in re.finditer(r"\S[^\n]*", text):
        at = line.start()
        try:
            numbers = parse_numbers(line[0])
            if not missing:
                if (
                    numbers[0] % 1
                    or not 0 <= numbers[0] < len(model.action_names)
                    or len(numbers) not in (1, states + 1)
                ):
                    raise BadNumber(
                        f"expected an action's index below {len(model.action_names)}, then a line of {states} values", 0
                    )
                actions.append(numbers[0])
                numbers = numbers[1:]
                missing = states
            if len(numbers) > missing or (text.startswith("\n\n", line.end()) and 0 < len(numbers) < missing):
                raise BadNumber(f"this vector does not have {states} values, one for each state of the model", 0)
        except BadNumber as error:
            raise ModelError(f"line {line_of(text, at)}: {error}") from None
        vectors.append(numbers)
        missing -= len(numbers)
    if missing or not actions:
        raise ModelError(f"line {line_of(text, at)}: the file ends before a vector of {states} values is complete")
    return AlphaVectors.of(-np.concatenate(vectors).reshape(-1, states), ints(actions))
