"""Drawing programs whose states land on thresholds, and the exact world of each.

Formulas hold only whole numbers and parameters, so Python evaluates them exactly once those are fractions.
"""

import functools
import math

import numpy as np
from campaign.exact import ALMOST_ONE, Interval, Option
from gmpy2 import mpq

import pldp

_LEVELS = (0.3, 0.5, 0.7, 0.25, 3 * 0.1, 7 * 0.1, math.sqrt(0.5), 1 / 3, 0.1234567891)
_SMALLEST_COST, _LARGEST_COST = -4, 12
_compiled = functools.cache(lambda text: compile(str(text), "<formula>", "eval"))


def as_written(number):
    return mpq(repr(float(number)))


class StateWorld:
    def __init__(self, specs, horizon, planes, terminal=None):
        """`planes` are formulas that are 0 on the thresholds."""
        self.specs, self.horizon, self._planes = specs, horizon, planes
        self.terminal = terminal or (lambda _: Interval(0, 0))
        self.options = functools.cache(self._options)

    def value(self, text, state, step=0):
        spec = self.specs[step % len(self.specs)]
        names = {name: as_written(number) for name, number in spec["parameters"].items()}
        return eval(_compiled(text), names | dict(zip(spec["variables"], state, strict=True)))

    def discount(self, step):
        discount = self.specs[step % len(self.specs)]["discount"]
        return ALMOST_ONE if discount == 1 and not self.horizon else as_written(discount)

    def doubles(self, state):
        return np.array(state, dtype=float)

    def bits(self, state):
        return max(entry.denominator.bit_length() for entry in state)

    def is_clear(self, state):
        """Whether its doubles stand for it: it is not all but on a threshold, nor all but a short decimal."""
        heights = [self.value(plane, state) for plane in self._planes]
        short = tuple(mpq(round(entry * 10**9), 10**9) for entry in state)
        if not any(self.value(plane, short) for plane, height in zip(self._planes, heights, strict=True) if not height):
            heights += [entry - rounded for entry, rounded in zip(state, short, strict=True)]
        return not any(0 < abs(height) < 1e-11 for height in heights)

    def _options(self, state, step):
        spec, result = self.specs[step % len(self.specs)], {}
        for name, action in spec["actions"].items():
            if self.value(action.get("allowed", True), state, step):
                ways = []
                for number, outcome in enumerate(action["outcomes"]):
                    moves = (outcome.get("next", {}).get(variable, variable) for variable in spec["variables"])
                    following = None if outcome.get("end") else tuple(mpq(self.value(m, state, step)) for m in moves)
                    ways.append((mpq(self.value(outcome["probability"], state, step)), number, following))
                cost = mpq(self.value(action["cost"] if "cost" in action else f"-({action['reward']})", state, step))
                assert _SMALLEST_COST <= cost <= _LARGEST_COST
                result[name] = Option(cost, [way for way in ways if way[0]])
        return result

    def bounds(self, state, step, any_policy):
        if self.horizon:
            return Interval(-math.inf, math.inf)
        if self.specs[0]["discount"] == 1:
            return Interval(0, math.inf)
        return Interval(*(cost / (1 - self.discount(0)) for cost in (_SMALLEST_COST, _LARGEST_COST)))


class ProgramCase:
    methods = ("auto", "auto", "search", "search", "partition", "partition")
    terminals = ("none", "own", "own", "number", "text", "function", "solution", "narrow")

    def __init__(self, draw, criterion):
        self._draw, self.criterion, self.sense = draw, criterion, draw.pick("cost", "reward")
        self._variables = draw.pick(["x"], ["x"], ["x"], ["x", "y"], ["x", "y"], ["x", "n"])
        self._parameters = {"level": draw.pick(*_LEVELS), "other": draw.pick(*_LEVELS), "tenth": 0.1, "half": 0.5}
        self._sides = ["x", "x", *(["x + y - 1 + level", "x - y + level"] if "y" in self._variables else ["1 - x"])]
        self._is_symmetric, self._ends = draw.chance(0.2), criterion == "total" or draw.chance(0.2)
        self.horizon = draw.pick(1, 2, 3, 4) if criterion in ("horizon", "list") else None
        self._discount = {"discount": draw.pick(0, 0.3, 0.5, 0.8), "total": 1}.get(criterion, draw.pick(1, 0.9))
        self._actions = [self._drawn_actions() for _ in range(self.horizon if criterion == "list" else 1)]
        self.start, self.own = self._query()[0], {}
        self.words = f"{self._parameters} from {self.start}, discount {self._discount}: {self._actions}"

    def _test(self):
        draw = self._draw
        return f"{draw.pick(*self._sides)} {draw.pick('<', '<=', '>', '>=', '==')} {draw.pick('level', 'level', 0)}"

    def _move(self):
        draw = self._draw
        moves = {
            "x": draw.pick("x", "min(x + tenth, 1)", "max(x - tenth, 0)", "x * half", "1 - x", "level", "half", "0"),
            "y": draw.pick("y", "y", "1 - x", "x", "min(y + tenth, 1)", "0"),
            "n": draw.pick("n", "1 - n"),
        }
        return {name: moves[name] for name in self._variables}

    def _drawn_actions(self):
        draw, actions = self._draw, {}
        for name in "abc"[: draw.pick(1, 2, 2, 2, 3) + self._is_symmetric][:3]:
            cost = draw.pick(f"0 if {self._test()} else 5", f"x if {self._test()} else 2", "1", "abs(x - other)")
            cost = f"({cost}) + half" if self.criterion == "total" and draw.chance(0.8) else cost
            cost = f"({cost}) - 2" if self.criterion != "total" and draw.chance(0.3) else cost
            chance = draw.pick("1", "1", "half", f"half if {self._test()} else tenth")
            outcomes = [{"probability": chance, "next": self._move()}]
            if chance != "1":
                outcomes.append({"probability": f"1 - ({chance})", "next": self._move()})
            if self._ends and (name == "a" or draw.chance(0.6)):
                outcomes = [{**outcome, "probability": f"half * ({outcome['probability']})"} for outcome in outcomes]
                outcomes.append({"probability": "half", "end": True})
            actions[name] = {"cost": cost, "outcomes": outcomes}
            if name != "a" and draw.chance(0.3):
                actions[name]["allowed"] = self._test()
        if self._is_symmetric:
            actions["a"]["cost"] = "x"
            actions["b"] = {"cost": "1 - x", "outcomes": actions["a"]["outcomes"]}
        if self.criterion == "list" and hasattr(self, "_names"):
            actions = {name: actions.get(name, actions["a"]) for name in self._names}
        self._names = list(actions)
        return actions

    def _specs(self, start=None, top=1):
        def in_sense(action):
            rest = {key: value for key, value in action.items() if key != "cost"}
            return action if self.sense == "cost" else {"reward": f"-({action['cost']})", **rest}

        return [
            {
                "variables": self._variables,
                "integers": [name for name in self._variables if name == "n"],
                "domain": [f"0 <= {name} <= {top if name == 'x' else 1}" for name in self._variables],
                "parameters": self._parameters,
                "discount": self._discount,
                "start": self.start if start is None else start,
                "actions": {name: in_sense(action) for name, action in actions.items()},
                **self.own,
            }
            for actions in self._actions
        ]

    def model(self, start=None):
        models = [pldp.Program(**spec) for spec in self._specs(start)]
        return models if self.criterion == "list" else models[0]

    def narrower(self):
        """A program on a part of the domain."""
        spec = self._specs([0] * len(self._variables), top=0.5)[0]
        spec["actions"] = {"a": {self.sense: "x", "outcomes": [{"probability": 1}]}}
        return pldp.Program(**spec)

    def another_start(self):
        return self._query()[0]

    def world(self, terminal=None, horizon=None):
        planes = [f"{side} - {level}" for side in self._sides for level in ("level", 0)] + ["x - other"]
        return StateWorld(self._specs(), horizon or self.horizon, planes, terminal)

    def _query(self):
        """A state as a user gives it, and the exact one that it counts as."""
        draw, level = self._draw, as_written(self._parameters["level"])
        x = draw.pick(level, level, 1 - level, mpq(0), mpq(1), mpq(1, 2), mpq(1, 5), mpq(37, 100))
        if "y" in self._variables and draw.chance(0.4):
            x = as_written(draw.random.random())
        state = {"x": x, "y": draw.pick(1 - x, x, mpq(1, 5)), "n": mpq(draw.pick(0, 1))}
        exact = tuple(state[name] for name in self._variables)
        return [float(entry) for entry in exact], exact

    def queries(self):
        """The start comes first. Others may miss a threshold of the model by less than the tolerance."""
        found = [(self.start, tuple(map(as_written, self.start))), self._query(), self._query()]
        level, first = self._parameters["level"], str(self._actions[0])
        has_threshold = f"x {self._draw.pick('<', '<=', '>', '>=', '==')} level" in first and "- x" not in first
        if len(self._variables) == 1 and has_threshold:
            found.append(([level + self._draw.pick(-3e-13, 3e-13)], (as_written(level),)))
        return found

    def terminal(self, kind):
        """What to pass, and the exact terminal cost as a function."""
        text = "-3" if kind == "number" else self._draw.pick("4 * x", "abs(x - half)", f"6 if {self._test()} else 0")
        world, written = self.world(), text if self.sense == "cost" else f"-({text})"
        given = written
        if kind == "number":
            given = -3 if self.sense == "cost" else 3
        if kind == "function" and "n" not in self._variables:
            given = pldp.PiecewiseLinear(pldp.Program(**self._specs()[0]).domain, written, self._parameters)
        if kind == "own":
            self.own, given = {"terminal": written}, None
        return given, lambda state: Interval(*[mpq(world.value(text, state))] * 2)

    def varied(self):
        """Become another model with the same names, for a what-if."""
        for actions in self._actions:
            name = self._draw.pick(*actions)
            actions[name] = {**actions[name], "cost": f"({actions[name]['cost']}) + 5 * x"}
            if self._draw.chance(0.3):
                actions[name]["outcomes"] = [
                    outcome if outcome.get("end") else {**outcome, "next": self._move()}
                    for outcome in actions[name]["outcomes"]
                ]
        self.words += f", then {self._actions}"

    def actions(self):
        return self._names

    def observations(self):
        return []

    def rule(self):
        draw, name = self._draw, self._draw.pick(*self._names)
        test = draw.pick(self._test(), self._test(), f"x {draw.pick('<', '<=', '>', '>=')} other")
        allowed = " and ".join(f"({actions[name].get('allowed', True)})" for actions in self._actions)
        return f"{name} if {allowed} and {test} else a"
