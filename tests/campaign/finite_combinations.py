"""One case of the campaign on finite models and averages, held to the exact oracle at every state."""

import math
import re
import warnings

import numpy as np
from campaign import exact
from campaign.combinations import SECONDS, Asking, Draw, grace
from campaign.exact import ALMOST_ONE, Interval, Option
from campaign.finite_cases import IntegerCase, TableCase
from campaign.pomdp_cases import POMDPCase
from campaign.program_cases import ProgramCase
from gmpy2 import mpq

import pldp

LEAK = 1 - ALMOST_ONE
"""An average is the total of the costs times this, with that discount."""
REFUSALS_OF_AN_AVERAGE = (
    "an average takes no POMDP with actions that are not allowed",
    "an average needs partitions, which take no integer variables",
    "the method 'search' does not take a problem with an average",
    "while the partitions were being set up",
    "no action is allowed at the start",
    "the policy takes '",
)


def run_finite_case(seed, folder, log=lambda _: None):
    """Raises AssertionError, or whatever pldp raised, on a failure."""
    draw = Draw(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning), grace(seed % 10 != 7):
        warnings.simplefilter("error", RuntimeWarning)
        if seed % 8 == 5:
            _check_an_average_that_is_not_finite(draw, folder, log)
        else:
            _Trial(draw, folder, log, 0.7 if seed % 10 == 7 else 0.1).run()


class _Trial:
    def __init__(self, draw, folder, log, tiny_limits):
        self._draw, self._folder, self._log, self._tiny_limits = draw, folder, log, tiny_limits
        self._criterion = criterion = draw.pick("discount", "horizon", "list", "total", "total", "average", "average")
        self._horizon = draw.pick(1, 2, 5) if criterion in ("horizon", "list") else None
        choices = {"discount": (0, 0.5, 0.95, 0.9999, 1 - 2**-36), "total": (1,), "average": (None, 0.5, 1)}
        self._discount = draw.pick(*choices.get(criterion, (None, 1, 0.9, 0)))
        kind = draw.pick(TableCase, TableCase, IntegerCase)
        self._case = kind(draw, criterion, self._discount, self._horizon if criterion == "list" else 1, folder)
        self._options = {"threads": 1, "horizon": self._horizon, "average": criterion == "average"}
        self._terminal = dict.fromkeys(self._case.states, 0)
        log(f"{criterion} {self._horizon} {self._discount} {self._case.words}")

    def run(self):
        draw, case = self._draw, self._case
        if self._horizon and draw.chance(0.6):
            self._options["terminal"], self._terminal = case.terminal()
        self._model = case.model()
        limits = self._limits() | {"k": draw.pick("auto", "auto", "auto", 1, 3, math.inf)}
        self._log(f"solve {limits}")
        best = self._truth()
        try:
            solution = pldp.solve(self._model, **self._options, **limits)
        except pldp.ModelError as error:
            self._check_refusal(error, best)
            return
        assert solution.method == "finite"
        solution = self._checked(solution, best, limits)
        policy = self._policy_of(solution)
        self._holds(solution, self._truth(policy), "its own policy")
        self._check_a_first_step(solution, best)
        if case.form != "revealed":
            self._check_evaluation(solution)

    def _limits(self):
        draw = self._draw
        limits = {"epsilon": draw.pick(None, None, 0.5, 1e-5), "time_limit": 2.0}
        if draw.chance(self._tiny_limits):
            limits |= draw.pick({"time_limit": 0}, {"time_limit": 0.002}, {"memory_limit": 0.001})
        return limits

    def _options_of(self, step, state, policy):
        """With a policy, which has the chance of each action by step and state, the one option that it amounts to."""
        own = self._case.steps[step % len(self._case.steps)][state]
        if policy is None:
            return list(own.values())
        shares = policy[step].get(state, {})
        if not shares or not shares.keys() <= own.keys():
            return []
        ways = {}
        for action, share in shares.items():
            for following, chance in own[action][1].items():
                ways[following] = ways.get(following, 0) + share * chance
        return [(sum(share * own[action][0] for action, share in shares.items()), ways)]

    @property
    def _weights(self):
        """The exact discount, and what each cost is multiplied by."""
        if self._criterion in ("total", "average"):
            return ALMOST_ONE, LEAK if self._criterion == "average" else 1
        return mpq(1 if self._discount is None else repr(self._discount)), 1

    def _truth(self, policy=None):
        """The cost by (step, state)."""
        (discount, scale), later = self._weights, int(bool(self._horizon))
        options = {
            (step, state): [
                (scale * cost, {(step + later, to): discount * chance for to, chance in ways.items() if to is not None})
                for cost, ways in self._options_of(step, state, policy)
            ]
            for step in range(self._horizon or 1)
            for state in self._case.states
        }
        terminal = {(self._horizon, state): cost for state, cost in self._terminal.items() if self._horizon}
        return exact.solve_graph(options, terminal)

    def _check_refusal(self, error, truth):
        self._log(f"refused: {error}")
        case = self._case
        first = case.states if case.start is None else [case.start]
        if "gains for ever" in str(error):
            assert self._criterion == "total" and self._may_gain_for_ever(truth), error
        elif case.form == "revealed" and case.start is None and "never ends" not in str(error):
            costs = [self._first_step(dict.fromkeys(first, 1), action, truth) for action in range(3)]
            assert min(costs) == math.inf or self._may_gain_for_ever(truth), error
        elif re.search("at the start|is not bounded: from", str(error)):
            assert any(truth[0, state] == math.inf for state in first), error
        else:
            assert re.search("never ends|no outcome ends", str(error)) and self._criterion == "total", error

    def _may_gain_for_ever(self, truth):
        return -math.inf in truth.values()

    def _costs(self, solution, state, step):
        try:
            lower, upper = solution.bounds(state, step)
        except pldp.ModelError as error:
            assert self._case.form == "revealed" and "no action is allowed" in str(error)
            return math.inf, math.inf
        return (lower, upper) if solution.sense == "cost" else (-upper, -lower)

    def _holds(self, solution, truth, what):
        """The oracle's discount moves a total a little."""
        for (step, state), cost in truth.items():
            if step != self._horizon:
                lower, upper = self._costs(solution, state, step)
                slack = 1e-18 if math.isfinite(cost) else 0
                is_vast = cost == math.inf and upper > 1e19
                assert lower <= cost + slack and (cost - slack <= upper or is_vast), (
                    what,
                    step,
                    state,
                    lower,
                    upper,
                    float(cost),
                )
                assert upper == lower or upper - lower <= solution.error_bound + 4e-16 * abs(upper), (lower, upper)

    def _checked(self, solution, truth, limits):
        self._log(f"gave {solution.status}, {solution.error_bound}")
        if self._draw.chance(0.5):
            solution.save(self._folder / "solution.pldp")
            copy = pldp.load_solution(self._folder / "solution.pldp", self._model if self._draw.chance(0.5) else None)
            assert (copy.bounds(), str(copy.action()), copy.average) == (
                solution.bounds(),
                str(solution.action()),
                solution.average,
            )
            solution = copy
        self._holds(solution, truth, "the bounds")
        check = pldp.verify(self._model, solution, threads=1)
        assert check.ok, check.message
        assert solution.converged or self._has_an_excuse(truth, limits), f"{solution.status}, {solution.error_bound}"
        return solution

    def _has_an_excuse(self, truth, limits):
        """For not converging: a limit, numbers that floating point cannot follow, or a loop that may gain."""
        if limits["time_limit"] < 1 or "memory_limit" in limits or self._case.shape == "faint":
            return True
        if limits["epsilon"] == 1e-5 and any(1000 < abs(cost) < math.inf for cost in truth.values()):
            return True
        costs = [cost for step in self._case.steps for own in step.values() for cost, _ in own.values()]
        is_near_one = self._criterion == "discount" and self._discount > 0.999
        if is_near_one and (self._discount > 0.99999 or limits["epsilon"] == 1e-5 or limits.get("k") in (1, 3)):
            return True
        return (self._criterion == "total" and min(costs) < 0 and self._has_a_gaining_loop()) or max(costs) > 1e5

    def _has_a_gaining_loop(self):
        """Whether some policy can take a pair with a negative cost for ever."""
        own = {
            state: [
                (-LEAK * (cost < 0), {to: ALMOST_ONE * p for to, p in ways.items() if to is not None})
                for cost, ways in options.values()
            ]
            for state, options in self._case.steps[0].items()
        }
        return min(exact.solve_graph(own, {}).values()) < -1e-20

    def _policy_of(self, solution):
        policy = []
        for step in range(self._horizon or 1):
            table = solution.table(step)
            assert len(table["action"]) == len(self._case.states)
            policy.append({})
            for row, (state, action) in enumerate(zip(self._case.states, table["action"], strict=True)):
                if action is not None:
                    assert action == solution.action(state, step) and table["value"][row] == solution.value(state, step)
                    assert (table["lower"][row], table["upper"][row]) == solution.bounds(state, step)
                    policy[-1][state] = {self._case.action(action): 1}
        return policy

    def _first_step(self, belief, action, truth):
        """The cost of an action at a belief, if the truth follows."""
        (discount, scale), total = self._weights, 0
        for state, weight in belief.items():
            if action not in (own := self._case.steps[0][state]):
                return math.inf
            cost, ways = own[action]
            ahead = [(chance, truth[int(bool(self._horizon)), to]) for to, chance in ways.items() if to is not None]
            if any(value == math.inf for _, value in ahead):
                return math.inf
            total += weight * (scale * cost + discount * sum(chance * value for chance, value in ahead))
        return total

    def _check_a_first_step(self, solution, best):
        """The regrets at a state, and what a belief is worth."""
        case, draw = self._case, self._draw
        if self._may_gain_for_ever(best):
            return
        if math.isfinite(best[0, state := draw.pick(*case.states)]):
            for name, (least, most) in pldp.query(self._model, solution, state).regrets.items():
                regret = self._first_step({state: 1}, case.action(name), best) - best[0, state]
                assert least - 1e-18 <= regret <= most + 1e-18, f"the regret of {name} in {state}"
        if case.form == "program":
            return
        belief = dict(zip(case.states[:: draw.pick(1, -1)], (mpq(1, 4), mpq(3, 4)), strict=False))
        if len(belief) == 2:
            lower, upper = self._costs(solution, {state: float(share) for state, share in belief.items()}, 0)
            cost = sum(share * best[0, state] for state, share in belief.items())
            if case.form == "revealed":
                cost = min(self._first_step(belief, action, best) for action in range(3))
            assert lower - 1e-18 <= cost <= upper + 1e-18 or upper > 1e19, (belief, lower, upper, float(cost))

    def _drawn_policy(self, kind, solution):
        """What to pass, and the chance of each action by step and state."""
        case, draw = self._case, self._draw
        if kind in ("own", "what-if"):
            policy = self._policy_of(solution)
            if kind == "what-if":
                case.varied()
                self._model = case.model()
                self._log(case.words)
            return solution, policy
        policy = []
        for step in range(self._horizon if kind == "list" or self._criterion == "list" else 1):
            policy.append({})
            for state, own in case.steps[step % len(case.steps)].items():
                shares = draw.pick([1], [mpq(1, 4), mpq(3, 4)]) if kind == "random" and len(own) > 1 else [1]
                actions = [list(own)[n] for n in draw.random.permutation(len(own))]
                policy[-1] |= {state: dict(zip(actions, shares, strict=False))} if own else {}
        rules = [
            {
                s: {a: float(p) for a, p in own.items()} if kind == "random" else next(iter(own))
                for s, own in rule.items()
            }
            for rule in policy
        ]
        if kind == "function" and case.form != "file":
            rules = [lambda s, rule=rule: rule[tuple(map(int, s)) if case.form == "program" else s] for rule in rules]
        return rules if len(rules) > 1 else rules[0], policy * ((self._horizon or 1) // len(policy))

    def _check_evaluation(self, solution):
        kind = self._draw.pick(
            "own", "what-if", "dictionary", "random", "random", "function", *["list"] * bool(self._horizon)
        )
        given, policy = self._drawn_policy(kind, solution)
        truth, limits = self._truth(policy), self._limits()
        self._log(f"evaluate {kind} {policy} {limits}")
        try:
            found = pldp.evaluate(self._model, given, **self._options, **limits)
        except pldp.ModelError as error:
            if kind != "what-if" or not re.search("where it is not allowed|other actions or states", str(error)):
                self._check_refusal(error, truth)
            return
        found = self._checked(found, truth, limits)
        start = {self._case.start: 1} if self._case.start is not None else dict.fromkeys(self._case.states, 1)
        if all(math.isfinite(truth[0, state]) for state in start) and self._case.shape != "faint":
            self._check_running(given, policy, sum(truth[0, state] for state in start) / len(start))

    def _check_running(self, given, policy, cost):
        """Occupancy, a simulation and a controller all agree with the policy's cost."""
        case, draw, options = self._case, self._draw, {key: self._options[key] for key in ("horizon", "average")}
        is_near_one = self._criterion == "discount" and self._discount > 0.99
        if not self._horizon and not is_near_one:
            visits = pldp.occupancy(self._model, given, **options)
            costs = [float(own[0][0]) if (own := self._options_of(0, state, policy)) else 0 for state in case.states]
            paid = [count * amount for count, amount in zip(visits.tolist(), costs, strict=True) if amount]
            assert not all(map(math.isfinite, paid)) or abs(sum(paid) - cost) <= 1e-7 * (1 + sum(map(abs, paid))), (
                visits
            )
        if draw.chance(0.15) and not is_near_one and self._criterion != "total":
            terminal = {key: value for key, value in self._options.items() if key == "terminal"}
            run = pldp.simulate(self._model, given, 300, max_steps=500, **options, **terminal)
            size = max(abs(option[0]) for step in case.steps for own in step.values() for option in own.values())
            truncation = 0.1 * size if self._criterion == "average" else run.truncation_error
            mean = run.mean if case.sense == "cost" else -run.mean
            assert abs(mean - cost) <= 6 * run.standard_error + truncation + 0.05 * (4 + size), (run, float(cost))
        if self._discount is not None or self._horizon or case.form != "program":
            state = case.states[0] if case.start is None else case.start
            controller = pldp.Controller(self._model, given, start=state, horizon=self._horizon)
            for step in range(self._horizon or 3):
                action = case.action(controller.action())
                assert action in policy[step % len(policy)][state] and action == case.action(controller.action())
                if (state := draw.pick(*case.steps[step % len(case.steps)][state][action][1])) is None:
                    break
                controller.observe(state=state) if case.form == "program" else controller.observe(state)


class _Averaged:
    """A world whose total is the other's average."""

    horizon = None

    def __init__(self, world):
        self._world = world

    def __getattr__(self, name):
        return getattr(self._world, name)

    def discount(self, step):
        return ALMOST_ONE

    def options(self, state, step):
        return {action: Option(LEAK * cost, ways) for action, (cost, ways) in self._world.options(state, step).items()}

    def bounds(self, state, step, any_policy):
        return Interval(-(10**9), 10**9)


def _check_an_average_that_is_not_finite(draw, folder, log):
    """The oracle is sharp where the states that can be reached are finitely many."""
    case = draw.pick(POMDPCase, ProgramCase)(draw, "discount")
    model, world = case.model(), _Averaged(case.world())
    options = {
        "average": True,
        "threads": 1,
        "time_limit": draw.pick(0, SECONDS, SECONDS),
        "epsilon": draw.pick(None, 0.2),
    }
    method, rule = draw.pick(*case.methods), draw.pick(None, None, case.rule())
    log(f"average {case.words} {options} {method} {rule}")
    try:
        found = pldp.evaluate(model, rule, **options) if rule else pldp.solve(model, method=method, **options)
    except pldp.ModelError as error:
        assert any(refusal in str(error) for refusal in REFUSALS_OF_AN_AVERAGE), error
        return
    if draw.chance(0.5):
        found.save(folder / "solution.pldp")
        found = pldp.load_solution(folder / "solution.pldp")
    log(f"gave {found.method}, {found.status}, {found.bounds()}")
    given, state = case.queries()[0]
    lower, upper = found.bounds(given) if found.sense == "cost" else -np.array(found.bounds(given))[::-1]
    truths = [exact.cost_of_following(world, Asking(world, found.action, only_if_clear=True), state, most=20)]
    for truth in truths + [exact.optimum(world, state, most=20)] * (rule is None):
        assert lower <= truth.high + 1e-12 and truth.low - 1e-12 <= upper, (lower, upper, *map(float, truth))
    check = pldp.verify(model, found, threads=1)
    assert check.ok, check.message
