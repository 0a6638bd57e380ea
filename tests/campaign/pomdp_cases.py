"""Drawing POMDPs, with their terminal values and rules, and the exact world of each."""

import functools
import math

import numpy as np
from campaign.exact import ALMOST_ONE, Interval, Option, solve_graph
from gmpy2 import mpq

import pldp


class Tables:
    """One step's model: moves[a, s, t], signals[a, s, t, z] and costs[a, s]."""

    def __init__(self, moves, signals, costs, discount):
        self.moves, self.signals, self.costs, self.discount = moves, signals, costs, discount

    @functools.cached_property
    def exact(self):
        """For each action and state, its ways on: a next state, an observation and their chance."""
        ways = [[[] for _ in rows] for rows in self.moves]
        for a, s in np.ndindex(self.costs.shape):
            for t, move in _distribution(self.moves[a, s]):
                ways[a][s] += [(t, z, move * seen) for z, seen in _distribution(self.signals[a, s, t])]
        return ways

    def model(self, start, sense):
        states = self.moves.shape[1]
        by_arrival = (self.signals == self.signals[:, :1]).all()
        return pldp.POMDP(
            transitions=self.moves,
            observations=self.signals[:, 0] if by_arrival else self.signals,
            discount=self.discount,
            start=start,
            state_names=[f"s{n}" for n in range(states)],
            action_names=[f"a{n}" for n in range(len(self.moves))],
            observation_names=[f"z{n}" for n in range(self.signals.shape[-1])],
            **({"costs": self.costs} if sense == "cost" else {"rewards": -self.costs}),
        )


def _distribution(row):
    entries = [(int(n), mpq(float(row[n]))) for n in np.flatnonzero(row)]
    total = sum(chance for _, chance in entries)
    return [(n, chance / total) for n, chance in entries]


class BeliefWorld:
    """A belief is a tuple of pairs of a state and its chance, which is above 0."""

    def __init__(self, steps, horizon, terminal=None):
        self.steps, self.horizon, self.size = steps, horizon, steps[0].moves.shape[1]
        self.terminal = terminal or (lambda _: Interval(0, 0))
        self.options = functools.cache(self._options)

    def _at(self, step):
        return self.steps[step % len(self.steps)]

    def discount(self, step):
        discount = self._at(step).discount
        return ALMOST_ONE if discount == 1 and not self.horizon else mpq(discount)

    def doubles(self, belief):
        result = np.zeros(self.size)
        for state, chance in belief:
            result[state] = max(float(chance), 1e-300)
        return result

    def bits(self, belief):
        return max(chance.denominator.bit_length() for _, chance in belief)

    def is_clear(self, belief):
        return True

    def _options(self, belief, step):
        tables, result = self._at(step), {}
        for action, costs in enumerate(tables.costs):
            if all(costs[state] < math.inf for state, _ in belief):
                joints = {}
                for state, chance in belief:
                    for following, seen, share in tables.exact[action][state]:
                        joint = joints.setdefault(seen, {})
                        joint[following] = joint.get(following, 0) + chance * share
                ways = [(sum(joint.values()), seen, joint) for seen, joint in joints.items()]
                result[f"a{action}"] = Option(
                    sum(chance * mpq(float(costs[state])) for state, chance in belief),
                    [(total, f"z{z}", tuple((t, joint[t] / total) for t in sorted(joint))) for total, z, joint in ways],
                )
        return result

    def bounds(self, belief, step, any_policy):
        """From the best and the worst that could be done with the state in view, and from repeating one action."""
        if self.horizon:
            return Interval(-math.inf, math.inf)
        best, worst, repeated = self._with_the_state_seen

        def mean(values):
            infinite = [values[state] for state, _ in belief if math.isinf(values[state])]
            return float(infinite[0]) if infinite else sum(chance * values[state] for state, chance in belief)

        if mean(best) == math.inf:
            return Interval(math.inf, math.inf)
        return Interval(mean(best), -mean(worst) if any_policy else min(map(mean, repeated)))

    @functools.cached_property
    def _with_the_state_seen(self):
        tables, actions = self.steps[0], range(len(self.steps[0].costs))

        def solved(allowed, sign):
            options = {state: [] for state in range(self.size)}
            for action in allowed:
                for state in np.flatnonzero(np.isfinite(tables.costs[action])).tolist():
                    weights = {}
                    for following, _, share in tables.exact[action][state]:
                        weights[following] = weights.get(following, 0) + share * self.discount(0)
                    options[state].append((sign * mpq(float(tables.costs[action, state])), weights))
            return solve_graph(options, {})

        worst = solved(actions, -1)
        if np.isinf(tables.costs).any():  # A policy may yet do what is not allowed.
            worst = dict.fromkeys(worst, -math.inf)
        return solved(actions, 1), worst, [solved([action], 1) for action in actions]


class POMDPCase:
    methods = ("auto", "auto", "envelope", "search", "search", "partition")
    terminals = ("none", "none", "number", "vector", "vectors", "text", "function", "solution")

    def __init__(self, draw, criterion):
        self._draw, self.criterion, self.sense = draw, criterion, draw.pick("cost", "reward")
        self._style = draw.pick("random", "random", "symmetric", "symmetric", "coarse", "coarse", "faint")
        self._forbids, self._earlier = draw.chance(0.35), draw.chance(0.25)
        self._sizes = draw.pick(2, 2, 2, 3, 3, 4, 9), draw.pick(2, 2, 3), draw.pick(1, 2, 2, 2, 3)
        self._idle = 0
        if criterion == "total":
            self._idle = draw.pick(1, 1, 1, 1, 2, 130 if self._sizes[0] < 4 else 20)
            self._ending = draw.pick("always", "always", "stop", "free", "goal", "trap")
        self.horizon = min(draw.pick(1, 2, 3), 20 // self._sizes[0]) if criterion in ("horizon", "list") else None
        discount = {"discount": draw.pick(0, 0.3, 0.5, 0.6, 0.9), "total": 1}.get(criterion, draw.pick(1, 1, 0.9))
        self.steps = [self._tables(discount) for _ in range(self.horizon if criterion == "list" else 1)]
        self.start = self._belief(draw.pick("even", "even", "corner", "any"))
        self.words = f"{self._style} {self._sizes}, forbids {self._forbids}, earlier {self._earlier}, idle {self._idle}"

    def _rows(self, *shape):
        draw, size = self._draw, shape[-1]
        if self._style == "symmetric":
            hit = draw.pick(0.7, 0.85, 0.9, 1.0, 1 / size, 1 / (1 + math.exp(-1)))
            rows = np.where(np.arange(shape[-2])[:, None] % size == np.arange(size), hit, (1 - hit) / max(size - 1, 1))
            rows = np.broadcast_to(rows, shape)
        elif self._style == "coarse":
            rows = draw.random.multinomial(draw.pick(1, 2, 4), np.full(size, 1 / size), shape[:-1]) * 1.0
            rows = np.broadcast_to(rows[..., :1, :], shape) if draw.chance(0.3) else rows
        else:
            rows = draw.random.random(shape) ** 3
            small = (draw.random.random(shape) < 0.4) & (rows < rows.max(axis=-1, keepdims=True))
            rows[small] = draw.pick(1e-18, 1e-200) * (draw.random.random(shape) < 0.6)[small] * (self._style == "faint")
        return rows / rows.sum(axis=-1, keepdims=True)

    def _tables(self, discount):
        draw, (states, actions, observations) = self._draw, self._sizes
        moves = np.array([self._rows(states, states) for _ in range(actions)])
        seen = np.array([self._rows(states, observations) for _ in range(actions)])
        if self._style == "symmetric" and draw.chance(0.7):
            moves[:], seen[:] = moves[0], seen[0]
        signals = np.repeat(seen[:, None], states, axis=1)
        if self._earlier:
            signals = np.repeat(seen[:, :, None], states, axis=2) if draw.chance(0.5) else self._rows(*signals.shape)
        costs = self._costs()
        if self._idle:
            moves, signals, costs = self._with_ends(moves, signals, np.abs(costs))
        if self._forbids:
            barred = draw.random.random((actions, states)) < 0.3
            barred[0] &= draw.chance(0.2)
            costs[:, :states][barred] = math.inf
        return Tables(moves, signals, costs, discount)

    def _costs(self):
        draw, (states, actions, _) = self._draw, self._sizes
        if self._style == "symmetric":  # Guess the state, or with a third action pay a little and do not.
            costs = 1.0 * (np.arange(actions)[:, None] != np.arange(states))
            costs[states:] = draw.pick(0.25, 0.5)
            return costs
        costs = draw.random.normal(size=(actions, states))
        return np.rint(2 * costs) if self._style == "coarse" else costs

    def _with_ends(self, moves, signals, costs):
        """The idle states form a chain, whose last state is an end."""
        (actions, states), idle = costs.shape, self._idle + (self._ending == "trap")
        stopping = np.full((actions, 1, 1), 0.5 if self._ending in ("always", "trap") else 0.0)
        stopping[-1] = self._draw.pick(0.5, 1.0)
        moves = np.pad(moves * (1 - stopping), [(0, 0), (0, idle), (0, idle)])
        moves[:, :states, states] = stopping[:, 0]
        last = states + self._idle - 1
        for state in range(states, states + idle):
            moves[:, state, state + (state < last)] = 1
        signals = np.pad(signals, [(0, 0), (0, idle), (0, idle), (0, 0)], "edge")
        costs = np.pad(costs + 0.25 * (self._ending != "free"), [(0, 0), (0, idle)])
        if self._ending == "free":
            costs[0] = 0
        if self._ending == "goal":
            costs[:-1], costs[-1] = 0, -costs[-1]
        if self._ending == "trap":
            moves[0, 0, states], moves[0, 0, -1], costs[:, -1] = 0.25, 0.25, 1
        return moves, signals, costs

    def _belief(self, kind):
        states, belief = self._sizes[0], np.zeros(self.steps[0].moves.shape[1])
        if kind == "corner":
            belief[self._draw.random.integers(states)] = 1
        else:
            belief[:states] = 1 / states if kind == "even" else self._draw.random.dirichlet(np.ones(states))
        return belief

    def model(self, start=None):
        models = [tables.model(self.start if start is None else start, self.sense) for tables in self.steps]
        return models if self.criterion == "list" else models[0]

    def another_start(self):
        return self._belief("corner")

    def world(self, terminal=None, horizon=None):
        return BeliefWorld(self.steps, horizon or self.horizon, terminal)

    def queries(self):
        """Pairs of a belief as a user gives it and the exact one, with the start first."""
        beliefs = [self.start, self._belief(self._draw.pick("even", "corner", "any"))]
        return [(belief, tuple(_distribution(belief))) for belief in beliefs]

    def terminal(self, kind):
        """What to pass, and the exact terminal cost as a function."""
        draw, states, sign = self._draw, len(self.start), 1 if self.sense == "cost" else -1
        if kind in ("text", "function"):
            text, model = f"{sign} * (3 if s0 > 0.6180339 else min(s0, s1))", self.steps[0].model(None, self.sense)

            def written(belief):
                first, second = (dict(belief).get(state, 0) for state in (0, 1))
                return Interval(*[3 if first > mpq("0.6180339") else min(first, second)] * 2)

            return text if kind == "text" else pldp.PiecewiseLinear(model.domain, text), written
        vectors = np.rint(4 * draw.random.normal(size=(3 if kind == "vectors" else 1, states)))
        vectors[:] = vectors[0, 0] if kind == "number" else vectors

        def least(belief):
            return Interval(*[min(sum(chance * int(row[s]) for s, chance in belief) for row in vectors)] * 2)

        return sign * {"number": vectors[0, 0], "vector": vectors[0], "vectors": vectors}[kind], least

    def varied(self):
        """Become another model with the same names, for a what-if."""
        draw, change = self._draw, self._draw.pick("costs", "costs", "signals", "fine", "discount", "all")
        steps = []
        for old in self.steps:
            new, costs, discount = self._tables(old.discount), old.costs.copy(), old.discount
            if change == "costs":
                costs[draw.random.integers(len(costs)), 0] += 19
            if change == "fine":
                costs[np.isinf(costs)] = 50
            if change == "discount" and self.criterion in ("discount", "total"):
                discount = draw.pick(0.5, 0.7)
            signals = new.signals if change == "signals" else old.signals
            steps.append(new if change == "all" else Tables(old.moves, signals, costs, discount))
        self.steps, self.words = steps, f"{self.words}, then other {change}"

    def actions(self):
        return [f"a{n}" for n in range(self._sizes[1])]

    def observations(self):
        return [f"z{n}" for n in range(self._sizes[2])]

    def rule(self):
        """Its threshold is often a probability that the process lands on."""
        draw, belief, world = self._draw, self.queries()[0][1], self.world()
        for _ in range(draw.pick(0, 1, 1, 2)):
            if options := list(world.options(belief, 0).values()):
                belief = draw.pick(*draw.pick(*options).ways)[2]
        state, chance = draw.pick(*belief)
        level = draw.pick(
            float(chance), float(chance), float(chance) - 1e-12, float(f"{float(chance):.12g}"), 0, 1, 0.4
        )
        level = level if abs(level) > 1e-30 else 0
        sign = draw.pick("<", "<=", ">", ">=")
        test = draw.pick(*[f"s{state} {sign} {level}"] * 3, f"s0 {sign} s1", f"max(s0, s1) {sign} {level}")
        first, second = draw.random.permutation(self.actions())[:2]
        if self._forbids and draw.chance(0.7):
            barred = np.flatnonzero(np.isinf([tables.costs[1] for tables in self.steps]).any(axis=0))
            return f"a0 if {' + '.join(['0', *(f's{n}' for n in barred)])} > 0 or {test} else a1"
        return f"{first} if {test} else {second}"


def minefield(size):
    """Each probe rules one place out, so every subset of the places can be the belief's support."""
    return pldp.POMDP.from_functions(
        start=dict.fromkeys(range(size), 1 / size),
        actions=[(verb, place) for verb in ("probe", "open") for place in range(size)],
        transition=lambda mine, action: {mine if action[0] == "probe" else "out": 1},
        observation=lambda mine, action, _: {"mine" if mine == action[1] else "clear": 1},
        cost=lambda _, action, *rest: 1 if action[0] == "probe" else action[1],
        allowed=lambda mine, action: action[0] == "probe" or mine != action[1],
        ends=lambda state: state == "out",
        discount=1,
    )
