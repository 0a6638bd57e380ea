"""Drawing finite models in each way that they can be given, with the exact options of each state.

A case has `steps`: for each model, a dictionary from each state to {action: (cost, {next state or None: chance})}.
"""

import itertools
import math
from types import SimpleNamespace

import numpy as np
from gmpy2 import mpq
from scipy import sparse

import pldp

SHAPES = ("random", "random", "cycle", "blocks", "goal", "goal", "ladder", "faint")


class TableCase:
    """An MDP, or a POMDP that reveals its state."""

    def __init__(self, draw, criterion, discount, count, folder):
        self._draw, self._discount, self._folder, self._is_list = draw, discount, folder, criterion == "list"
        self.form = draw.pick("arrays", "sparse", "pairs", "functions", "gymnasium", "file", "revealed", "revealed")
        self.sense = "reward" if self.form == "gymnasium" else draw.pick("cost", "reward")
        self.states = list(range(draw.pick(1, 2, 3, 4, 6, 9)))
        self._actions = draw.pick(1, 2, 2, 3)
        self.shape = draw.pick("goal", "goal", *SHAPES) if criterion == "total" else draw.pick(*SHAPES)
        self._costs = draw.pick((0, 1), (0, 0, 0, -1), (1, 2, 5), (0, 0, 1, -1, 3), (0.1, 0.7, -2.5), (1, 2, 3, 1e6))
        self._forbids = self.form != "file" and draw.chance(0.4)
        self.steps = [self._drawn() for _ in range(count)]
        self.start = draw.pick(*self.states, None)
        self.words = f"{self.form} {self.shape} {self.sense} from {self.start}: {self.steps}"

    def _drawn(self):
        draw, last = self._draw, self.states[-1]
        result = {state: {} for state in self.states}
        for state, action in itertools.product(self.states, range(self._actions)):
            targets = {
                "cycle": [(state + 1 + action) % len(self.states)],
                "blocks": [draw.pick(*self.states[state // 2 * 2 :][: draw.pick(2, 2, 9)]) for _ in range(2)],
                "ladder": [max(state - 1, 0), min(state + 1, last)],
            }.get(self.shape, [draw.pick(*self.states) for _ in range(draw.pick(1, 2, 3))])
            weights = {target: mpq(draw.pick(1, 1, 2, 3, 7)) for target in targets}
            if self.shape == "faint":
                weights[draw.pick(*self.states)] = mpq(1, 2 ** draw.pick(12, 30, 70))
            weights = {target: mpq(float(weight / sum(weights.values()))) for target, weight in weights.items()}
            chances = {target: weight / sum(weights.values()) for target, weight in weights.items()}
            if self.shape in ("goal", "ladder") and state == last:
                result[state][action] = mpq(0), {state: mpq(1)}
            elif not (self._forbids and draw.chance(0.25)):
                result[state][action] = mpq(draw.pick(*self._costs)), chances
        if self.form == "gymnasium":  # Its table tells the number of actions, and has some for each state.
            for state, own in result.items():
                own.setdefault(self._actions - 1, (mpq(1), {state: mpq(1)}))
        return result

    def varied(self):
        self.steps = [self._drawn() for _ in self.steps]
        self.words += f", then {self.steps}"

    def model(self):
        models = [self._model(step) for step in self.steps]
        return models if self._is_list else models[0]

    def _model(self, step):
        size, sign = len(self.states), 1 if self.sense == "cost" else -1
        moves, amounts = np.zeros((self._actions, size, size)), np.full((self._actions, size), sign * np.inf)
        rows = [(state, action, *option) for state, own in step.items() for action, option in own.items()]
        for state, action, cost, chances in rows:
            amounts[action, state] = sign * cost
            moves[action, state, list(chances)] = list(chances.values())
        start = dict.fromkeys(self.states, 1 / size) if self.start is None else {self.start: 1.0}
        shared = {"discount": self._discount, "start": self.start}
        if self.form == "pairs" and rows:
            states, actions = np.array([row[:2] for row in rows])[self._draw.random.permutation(len(rows))].T
            shared |= {f"{self.sense}s": amounts[actions, states], "action_names": range(self._actions)}
            return pldp.MDP.from_pairs(states=states, actions=actions, transitions=moves[actions, states], **shared)
        if self.form == "functions" and rows:
            return pldp.MDP.from_functions(
                start=dict.fromkeys(self.states, 0.0) | start,
                actions=range(self._actions),
                transition=lambda s, a: dict(enumerate(moves[a, s])),
                allowed=lambda s, a: a in step[s],
                discount=self._discount,
                **{self.sense: lambda s, a, _: amounts[a, s]},
            )
        if self.form == "gymnasium":
            table = {
                s: {a: [(float(p), t, -float(c), False) for t, p in ways.items()] for a, (c, ways) in own.items()}
                for s, own in step.items()
            }
            first = [start.get(state, 0) for state in self.states]
            return pldp.MDP.from_gymnasium(SimpleNamespace(P=table, initial_state_distrib=first), self._discount)
        shared[f"{self.sense}s"] = amounts
        if self.form == "revealed":  # Each state shows one of two faces, and each action numbers those in its own way.
            faces = [np.roll(np.kron(np.eye(size), [0.25, 0.75]), action, axis=1) for action in range(self._actions)]
            return pldp.POMDP(transitions=moves, observations=faces, **shared)
        if self.form == "sparse":
            shared[f"{self.sense}s"] = np.repeat(amounts[:, :, None], size, axis=2)
        model = pldp.MDP(transitions=list(map(sparse.coo_array, moves)) if self.form == "sparse" else moves, **shared)
        if self.form != "file":
            return model
        pldp.save(model, self._folder / "model.mdp")
        return pldp.load(self._folder / "model.mdp")

    def action(self, name):
        return int(name)

    def terminal(self):
        costs = [self._draw.pick(0, 2.5, -4) for _ in self.states]
        return np.array(costs) * (1 if self.sense == "cost" else -1), dict(enumerate(map(mpq, costs)))


class IntegerCase:
    """Python evaluates its formulas exactly, once the parameters are fractions."""

    form = "program"

    def __init__(self, draw, criterion, discount, count, folder):
        self._draw, self._discount, self._is_list = draw, discount, criterion == "list"
        self.sense, self.shape = draw.pick("cost", "reward"), "program"
        self._walls = ["-1 <= x <= 2", *draw.pick(["y == 0"], ["0 <= y <= 1"], ["0 <= y <= 2", "x + 2 * y < 5"])]
        box = itertools.product(range(-1, 3), range(3))
        self.states = [(x, y) for x, y in box if all(eval(wall, {"x": x, "y": y}) for wall in self._walls)]
        self._ends = criterion == "total" or draw.chance(0.2)
        self._sizes = draw.pick("range(3)", "[0, 2, 1]", "[1, 3]", "range(x + 2)", "[half, 1]", "[2]")
        self._specs = [self._drawn() for _ in range(count)]
        self.start = draw.pick(*self.states)
        self._list()

    def _list(self):
        self.steps = [{state: self._options(spec, state) for state in self.states} for spec in self._specs]
        self.words = f"program {self.sense} on {self._walls} from {self.start}: {self._specs}"

    def _outcomes(self, size):
        draw = self._draw
        demand = draw.pick("range(2)", "range(3)", "[2, 0]", "range(y + 1)", f"range(floor({size}) + 1)")
        x = draw.pick("x", "max(x - d, -1)", f"min(max(x + floor({size}) - d, -1), 2)", "(x + d) % 2", "-1")
        y = draw.pick("y", "0", "0", "y // 2")
        outcome = {
            "for": {"d": demand},
            "weight": draw.pick("1", "d + half", "3**d / factorial(d)", "table[d] * (y + 1)", "1 if d == 0 else y"),
            "next": {"x": x if y != "y" else draw.pick("x", "max(x - d, -1)"), "y": y},
        }
        if draw.chance(0.5):
            outcome[self.sense] = draw.pick("d", "abs(x - d) * tenth", "d * x / (y + 1)", "table[d] - 1")
        last = {"weight": draw.pick("1", "x + 1", "tenth"), "end": True, self.sense: draw.pick("0", "1", "-1", "x")}
        return [outcome, last] if self._ends and draw.chance(0.6) else [outcome]

    def _drawn(self):
        draw = self._draw
        costs = ("0", "0", "1", "x * y", "half if x > y else 2", "table[x + 1] / 3", "max(x, 0)")
        return {
            "wait": {self.sense: draw.pick(*costs), "outcomes": self._outcomes("0")},
            "buy": {
                "for": {"q": self._sizes},
                "allowed": draw.pick("True", "x + q <= 2", "q != y or x < 0"),
                self.sense: draw.pick(*costs, "q", "q * x + tenth"),
                "outcomes": self._outcomes("q"),
            },
        }

    def varied(self):
        self._specs = [self._drawn() for _ in self._specs]
        self._list()

    def _value(self, text, names):
        constants = {"half": mpq(1, 2), "tenth": mpq(1, 10), "table": [mpq(n) for n in (1, 0, 4, 2)]}
        functions = {"factorial": lambda n: math.factorial(int(n)), "floor": lambda n: int(n // 1)}
        return eval(text.replace(" / ", " * mpq(1) / "), {"mpq": mpq} | constants | functions | names)

    def _options(self, spec, state):
        here, sign, result = dict(zip("xy", state, strict=True)), 1 if self.sense == "cost" else -1, {}
        members = [("wait", spec["wait"], here)]
        members += [(f"buy({float(q):g})", spec["buy"], here | {"q": q}) for q in self._value(self._sizes, here)]
        for name, action, names in members:
            if not self._value(action.get("allowed", "True"), names):
                continue
            ways = [
                (outcome, names | {"d": d}, mpq(self._value(outcome["weight"], names | {"d": d})))
                for outcome in action["outcomes"]
                for d in self._value(outcome.get("for", {"d": "[0]"})["d"], names)
            ]
            total, cost, chances = sum(way[2] for way in ways), mpq(self._value(action[self.sense], names)), {}
            for outcome, own, weight in ways:
                if weight:
                    moves = (int(self._value(outcome["next"][variable], own)) for variable in "xy")
                    following = None if outcome.get("end") else tuple(moves)
                    chances[following] = chances.get(following, 0) + weight / total
                    cost += weight / total * self._value(outcome.get(self.sense, "0"), own)
            result[name] = sign * cost, chances
        return result

    def model(self):
        parameters = {"half": 0.5, "tenth": 0.1, "table": [1, 0, 4, 2]}
        shared = {"variables": ["x", "y"], "integers": ["x", "y"], "domain": self._walls, "parameters": parameters}
        models = [
            pldp.Program(actions=spec, discount=self._discount, start=self.start, **shared) for spec in self._specs
        ]
        return models if self._is_list else models[0]

    def action(self, name):
        return name

    def terminal(self):
        text = self._draw.pick("3", "x * tenth", "2 if x > y else -1")
        costs = {state: mpq(self._value(text, dict(zip("xy", state, strict=True)))) for state in self.states}
        return text if self.sense == "cost" else f"-({text})", costs
