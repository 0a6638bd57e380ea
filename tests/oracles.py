"""Random models, and slow answers that share no code with pldp."""

import itertools
import math
import re
from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np

import pldp

QUIRKS = ("plain", "zeros", "ties", "twins", "impossible", "equal", "parallel", "tiny", "blocks", "penalty")


def random_arrays(seed, quirk="plain", states=None, actions=None, observations=None):
    random = np.random.default_rng(seed)
    S, A, Z = (
        given or int(random.choice([1, 2, 2, 3, 3, most]))
        for given, most in ((states, 4), (actions, 3), (observations, 2))
    )
    T, O, C = random.random((A, S, S)) ** 3, random.random((A, S, Z)) ** 3, random.normal(size=(A, S))  # noqa: E741
    if quirk in ("zeros", "ties", "tiny"):
        for table in (T, O):
            table[(random.random(table.shape) < 0.5) & (table < table.max(axis=2, keepdims=True))] = (
                1e-12 * (quirk == "tiny") * table.min()
            )
    if quirk == "tiny":
        T, O = (np.maximum(table / table.sum(axis=2, keepdims=True), 1e-12) for table in (T, O))  # noqa: E741
    if quirk == "ties":
        T, O, C = np.ceil(T), np.ceil(O), np.rint(C)  # noqa: E741
    if quirk in ("twins", "parallel"):
        T[-1], O[-1], C[-1] = (
            T[0],
            O[0],
            C[0] + (quirk == "parallel") * 10.0 ** -random.integers(6, 14) * random.normal(size=S),
        )
    if quirk == "impossible" and Z > 1:
        O[0, :, -1] = 0
    if quirk == "blocks":
        O = np.tile(np.eye(Z)[np.arange(S) % Z], (A, 1, 1))  # noqa: E741
    if quirk == "equal":
        C[:] = C[0, 0]
    if quirk == "penalty" and A > 1:
        C[0, 0] = 1e6
    return T / T.sum(axis=2, keepdims=True), O / O.sum(axis=2, keepdims=True), C


def random_pomdp(seed, quirk="plain", discount=0.8, **sizes):
    transitions, observations, values = random_arrays(seed, quirk, **sizes)
    given = {"costs": values} if seed % 2 else {"rewards": -values}
    return pldp.POMDP(transitions=transitions, observations=observations, discount=discount, **given)


def beliefs(model, count=3, seed=0):
    size = len(model.start)
    return np.vstack(
        [model.start, np.eye(size)[: count + 1], np.random.default_rng(seed).dirichlet(np.full(size, 0.5), count)]
    )


def over_histories(models, x, end=lambda x: 0.0, policy=None):
    """The value of one step of each model and then `end`: optimal, or under `policy(x, step)`."""
    tables = [
        (
            [t.toarray() for t in m.transitions],
            [o.toarray() for o in m.observations],
            m.costs if m.sense == "cost" else m.rewards,
        )
        for m in models
    ]

    def value(x, step):
        if step == len(models):
            return end(x)
        model, (moves, signals, values), options = models[step], tables[step], []
        for a in range(len(moves)) if policy is None else [model.action_names.index(policy(x, step))]:
            if np.isinf(now := values[a][x > 0] @ x[x > 0]):
                options.append(now)
                continue
            joint = (x @ moves[a])[:, None] * signals[a]
            ahead = sum(column.sum() * value(column / column.sum(), step + 1) for column in joint.T if column.sum() > 0)
            options.append(now + (1 if model.discount is None else model.discount) * ahead)
        return min(options) if model.sense == "cost" else max(options)

    return value(np.asarray(x, dtype=float), 0)


def check_lookahead(ahead, solution, x, slack=1e-12):
    """The optimum and the policy's value are fixed points, so looking ahead to one bound cannot pass the other.

    `ahead(x, end, policy)` takes a few steps.
    """
    lower, upper = solution.bounds(x)
    slack *= 1 + abs(lower) + abs(upper)
    assert lower - slack <= solution.value(x) <= upper + slack
    for policy in (None, lambda x, _: solution.action(x)):
        assert ahead(x, lambda y: solution.bounds(y)[0], policy) <= upper + slack
        assert ahead(x, lambda y: solution.bounds(y)[1], policy) >= lower - slack


def random_program(seed, dimension=None, discount=0.5):
    """The keys of a program on the unit cube, with jumps, points, singular maps and slivers."""
    random = np.random.default_rng(seed)
    names = ["x", "y", "z"][: dimension or int(random.choice([1, 1, 2, 2, 3]))]

    def pick(*options):
        return options[random.integers(len(options))]

    def linear(*weights):
        return " + ".join([*(f"{pick(*weights)}*{name}" for name in names), str(pick(0, 0.25, 0.5, 0.1))])

    def condition():
        side, level = (
            pick(*names, f"{names[0]} - {names[-1]} + 0.5", f"0.5*{names[0]} + 0.5*{names[-1]}"),
            pick(0, 0.25, 0.5, 0.5, 0.7, 1),
        )
        return pick(
            f"{side} {pick('<', '<=', '>', '>=', '==')} {level}",
            f"{side} < {level}",
            f"{level} < {side} <= {level + 1e-7:.7f}",
            f"not {side} <= {level}",
        )

    def move():
        return {
            name: pick(
                f"min(max({linear(0, 0.5, -0.5, 0.25, 1)}, 0), 1)",
                f"0.5*{pick(*names)} + 0.25",
                pick(0, 0.5, 0.7),
                f"1 - {pick(*names)}",
            )
            for name in names
            if random.random() < 0.85
        }

    def action(first):
        chance = pick(f"0.25 if {condition()} else 0.6", "0.5", "1", f"0.5*{names[0]}")
        moves = [
            {name: pick(0, 0.25, 0.5, 1) for name in names} if "*" in chance and "if" not in chance else move()
            for _ in range(2)
        ]
        spec = {
            "cost": pick(
                linear(0, 1, -2, 0.5),
                f"({linear(1, -1, 0)}) if {condition()} else {pick(0, 1, -1)}",
                f"abs({linear(1, -1)})",
            ),
            "outcomes": [
                {"probability": chance, "next": moves[0]},
                {"probability": f"1 - ({chance})", "next": moves[1]},
            ],
        }
        return spec if first or random.random() < 0.6 else spec | {"allowed": condition()}

    actions = {name: action(name == "a") for name in "abc"[: pick(1, 2, 2, 3)]}
    return {
        "variables": names,
        "domain": [f"0 <= {name} <= 1" for name in names],
        "actions": actions,
        "discount": discount,
    }


def critical_program(seed):
    """A program on a line, and a state whose orbit lands exactly on a threshold or rests on a point that repels."""
    random = np.random.default_rng(seed)

    def pick(options):
        return Decimal(random.choice(options.split()))

    start, centre = pick("0 0.1 0.35 1"), pick("0 0.2 0.3 0.5 0.7 0.9 1")
    if seed % 2:
        slope = pick("0.1 0.125 0.2 0.3 0.7 -0.1 -0.3")
        centre = centre if slope > 0 else pick("0.3 0.5 0.7")
        threshold = centre + slope ** int(random.integers(1, 11)) * (start - centre)
    else:
        slope, start, threshold = pick("2 3 10 1000 -2 -7"), centre, pick(f"0.25 0.6 0.95 {centre}")
    move = f"min(max({centre} + {slope}*(x - {centre}), 0), 1)"
    cost = f"1 if x {random.choice(['<', '<=', '>', '>=', '=='])} {threshold:f} else {random.choice(['0', '0.1*x'])}"
    actions = {"go": {"cost": cost, "outcomes": [{"probability": 1, "next": {"x": move}}]}}
    if random.random() < 0.5:
        actions["mend"] = {"cost": "0.9", "outcomes": [{"probability": 1, "next": {"x": str(start)}}]}
    return {"variables": ["x"], "domain": ["0 <= x <= 1"], "actions": actions, "discount": 0.7}, Fraction(start)


def grid_points(spec, count, seed=0):
    """Points of the unit cube, most of them exactly on thresholds."""
    levels = [Fraction(text) for text in ("0", "0.25", "0.5", "0.7", "1", "0.50000005", "0.37", "0.75")]
    points = list(itertools.product(levels, repeat=len(spec["variables"])))
    return [points[n] for n in np.random.default_rng(seed).permutation(len(points))[:count]]


def textbook_program(seed, discount=0.6):
    """The keys of a program with an integer variable, families and tables, and some of its states."""
    random = np.random.default_rng([seed, 5])

    def pick(*options):
        return options[random.integers(len(options))]

    names = pick(["n"], ["n", "m"], ["x", "n"], ["x", "n"], ["n", "x"], ["x", "n", "y"])
    limits = {"n": "0 <= n <= 2", "m": "-1 <= m <= 1", "x": pick("0 <= x <= 1", "0 <= x <= 1", "0 <= x < 1.5")}
    limits["y"] = pick("0 <= y <= 1", "0 <= y and x + y <= 1.5", "x + y == 1")
    x = "x" if "x" in names else "n/2"
    test = pick(f"{x} < 0.5", f"{x} >= level[n]", f"3*{x} > n", f"{x} + 0.25*n <= 0.7", f"max({x}, n/3) > 2/3")
    test = pick(test, "x + 2*y > 0.9", "x != y") if "y" in names else test
    moves = {
        "n": pick("min(n + k, 2)", "(n + size) % 3", "k if low else n", "2 - n", "max(n - k, 0)"),
        "m": pick("-m", "k - 1", "max(min(m + n - 1, 1), -1)"),
        "x": pick("min(x + size/4, 1)", "0.6*min(x, 1)", "level[k]", "min(n*x/2, 1)", "min(max(x - level[n], 0), 1)"),
    }
    moves["y"] = f"1 - ({moves['x']})" if "==" in limits["y"] else pick("min(y, 0.5)", "0.25", "min(x/2, 0.5)")
    ahead = {name: moves[name] for name in names}
    chances = pick(
        {"for": {"k": "range(3)"}, "probability": "table[n][k]"},
        {"for": {"k": "range(n + 1)"}, "weight": "comb(n, k) * size**k"},
        {"for": {"k": [0, 1]}, "probability": "(0.3 if low else 0.9) if k == 0 else (0.7 if low else 0.1)"},
    )
    paid = pick(
        f"max({x} - level[k], 2*(level[k] - {x}))", "sum(table[n][i] * i for i in range(k + 1))", "1 if low else -k"
    )
    rest = pick(1, "0.5", "n/2", f"min({x}, 1)")
    spec = {
        "variables": names,
        "integers": [name for name in names if name in "nm"],
        "domain": [limits[name] for name in names],
        "discount": discount,
        "parameters": {"level": [0.25, 0.5, 0.7], "table": [[0.5, 0.5, 0], [0.1, 0.2, 0.7], [0, 0, 1]]},
        "definitions": {"low": test},
        "actions": {
            "go": {
                "for": {"size": pick([1], [1, 2], "range(1, 4 - n)")},
                "allowed": pick("True", "low or size == 1", "not low"),
                "cost": pick(0, f"size*{x}", "level[n] - size/4"),
                "outcomes": [chances | {"cost": paid, "next": ahead}],
            },
            "stop": {
                "allowed": pick("True", "low"),
                "cost": pick(0.5, f"1 - {x}", "n"),
                "outcomes": [
                    {"probability": rest, "end": pick(True, True, False)},
                    {
                        "probability": f"1 - ({rest})",
                        "next": {name: int(name == "y" and "==" in limits["y"]) for name in names},
                    },
                ],
            },
        },
    }
    if "x" in str(rest):
        spec["actions"]["stop"]["outcomes"][0]["end"] = True
    values = {"n": "0 1 2", "m": "-1 0 1", "x": "0 0.2 0.25 0.5 0.7 2/3 1", "y": "0 0.2 0.3 0.5"}
    states = [[Fraction(random.choice(values[name].split())) for name in names] for _ in range(6)]
    if "y" in names and "==" in limits["y"]:
        states = [[state[0], state[1], 1 - state[0]] for state in states]
    spec["start"] = [float(entry) for entry in states[0]]
    return spec, states


@cache
def _compiled(text):
    return compile(re.sub(r"(?<![\w.])(\d+\.?\d*(?:e-?\d+)?)", r"F('\1')", text), "<test>", "eval")


class _Table(list):
    def __getitem__(self, index):
        assert index >= 0
        return super().__getitem__(int(index))


def _exact(value):
    return _Table(map(_exact, value)) if isinstance(value, list) else Fraction(str(value))


def _of_whole_numbers(function):
    return lambda *arguments: function(*map(int, arguments))


def _members(spec, at, given):
    combinations = [given]
    for name, values in spec.get("for", {}).items():
        combinations = [known | {name: Fraction(value)} for known in combinations for value in at(values, known)]
    return combinations


def pointwise(spec, x, steps, end=lambda x: 0, policy=None):
    """The recursion of a program at one point, in exact arithmetic. `end` and `policy` are given floats."""
    names, sense = spec["variables"], "reward" if "'reward'" in str(spec["actions"]) else "cost"
    constants = {name: _exact(value) for name, value in spec.get("parameters", {}).items()}
    constants |= {"F": Fraction} | {f.__name__: _of_whole_numbers(f) for f in (range, math.comb, math.factorial)}
    discount, definitions = Fraction(str(spec.get("discount", 1))), spec.get("definitions", {})

    @cache
    def written_out(text):
        return re.sub(
            r"\w+", lambda word: f"({written_out(definitions[word[0]])})" if word[0] in definitions else word[0], text
        )

    def at(text, scope):
        return eval(_compiled(written_out(str(text))), constants | scope)

    def total(action, scope, step):
        outcomes = [(outcome, known) for outcome in action["outcomes"] for known in _members(outcome, at, scope)]
        chances = [
            Fraction(at(outcome.get("probability", outcome.get("weight")), known)) for outcome, known in outcomes
        ]
        result = at(action.get(sense, 0), scope)
        for chance, (outcome, known) in zip(chances, outcomes, strict=True):
            if chance:
                after = tuple(at(outcome.get("next", {}).get(name, name), known) for name in names)
                later = 0 if outcome.get("end") else discount * value(after, step + 1)
                result += chance / sum(chances) * (at(outcome.get(sense, 0), known) + later)
        return result

    @cache
    def value(x, step):
        floats, state, options = [float(entry) for entry in x], dict(zip(names, x, strict=True)), []
        if step == steps:
            return Fraction(end(floats))
        taken = policy and policy(floats, step)
        for family, action in spec["actions"].items():
            for scope in _members(action, at, state):
                name = f"{family}({', '.join(str(scope[key]) for key in action['for'])})" if "for" in action else family
                if taken in (None, name) and at(action.get("allowed", True), scope):
                    options.append(total(action, scope, step))
        return min(options) if sense == "cost" else max(options)

    return float(value(tuple(Fraction(entry) for entry in x), 0))


def random_moves(seed, states=3, actions=2, observations=2):
    """Transitions, and observations and costs by action, state, next state and observation. Some have zeros."""
    random, shape = np.random.default_rng([seed, 9]), (actions, states, states, observations)
    moves, signals = (random.random(size) * (random.random(size) < 0.7) for size in (shape[:3], shape))
    for table in (moves, signals):
        table[..., 0] += table.sum(axis=-1) == 0
        table /= table.sum(axis=-1, keepdims=True)
    return moves, signals, random.normal(size=shape)


def over_moves(steps, x, discount, end=lambda x: 0.0, policy=None):
    """As `over_histories`, for the costs of tables like those of `random_moves`. `policy` gives an action's number."""

    def value(x, step):
        if step == len(steps):
            return end(x)
        (moves, signals, costs), options = steps[step], []
        for a in range(len(moves)) if policy is None else [policy(x, step)]:
            joint = x[:, None, None] * moves[a][:, :, None] * signals[a]
            ahead = sum(y.sum() * value(y / y.sum(), step + 1) for y in joint.sum(axis=0).T if y.sum() > 0)
            options.append((joint * costs[a]).sum() + discount * ahead)
        return min(options)

    return value(np.asarray(x, dtype=float), 0)
