"""One case of the campaign: a drawn model, solved and evaluated with drawn options, and held to the exact oracle."""

import contextlib
import math
import re
import time
import warnings
from unittest import mock

import numpy as np
from campaign import exact
from campaign.exact import Interval, Unknown
from campaign.pomdp_cases import POMDPCase, minefield
from campaign.program_cases import ProgramCase

import pldp

SECONDS = 0.2
"""A solve that this cuts short must have true bounds all the same."""
OVERRUN = 3.0
"""Seconds of work past a time limit that count as a failure. Setting up may take half a second of them."""
ROUNDING = 1e-13
"""The oracle takes a POMDP's rows as they were given, and pldp as it has rescaled them."""
REFUSALS = (
    "no action is allowed at the start",
    "with discount 1 the total is not bounded",
    "with discount 1 the total cannot be bounded, since",
    "with discount 1, the process was not found to end in a number of steps that can be counted",
    "with discount 1, partitions need a horizon",
    "with discount 1, this policy looks at the belief and was not shown to end",
    "with discount 1 what that changes cannot be bounded",
    "the policy is not shown to end from every state",
    "partitions take no integer variables",
    "a Policy takes no integer variables",
    "needs the method 'partition'",
    "terminal values must be a number or a single vector",
    "so it cannot give the terminal values",
    "the policy (can come to take|may take|takes) '",
    "allows too many different things for a bound at all of them",
    "while the partitions were being set up",
)
"""Combinations that pldp is documented to refuse. Any other refusal is a failure."""


class Refused(Exception):
    pass


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng([seed, 20])

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, probability):
        return self.random.random() < probability


class Asking:
    """A policy without memory, for the oracle. `ask(state, step)` is given doubles."""

    first = None

    def __init__(self, world, ask, *, only_if_clear):
        self._world, self._ask, self._only_if_clear = world, ask, only_if_clear

    def act(self, state, step, memory):
        is_clear = self._world.is_clear(state)
        if self._only_if_clear and not is_clear:
            raise Unknown
        try:
            action = self._ask(self._world.doubles(state) if memory is None else np.array(memory), step)
        except pldp.ModelError as error:
            if "not allowed" not in str(error) and "no action is allowed" not in str(error):
                raise
            if self._world.options(state, step) and "no action is allowed" in str(error):
                raise Unknown from None
            return None
        if not is_clear and action not in self._world.options(state, step):
            raise Unknown  # For whoever runs it, the state is on a threshold where this is allowed.
        return action

    def remember(self, *_):
        return None


class Running(Asking):
    """The same, asked about the belief as a controller has rounded it."""

    def __init__(self, world, ask, models, start):
        super().__init__(world, ask, only_if_clear=False)
        self._models, self.first = models, tuple(start)

    def remember(self, memory, state, step, action, observation):
        return tuple(self._models[step % len(self._models)].update(np.array(memory), action, observation))


class Remembering:
    """A policy whose memory follows `links[memory][observation]`. An action of None asks the `inner` policy."""

    def __init__(self, first, actions, links, inner=None):
        self.first, self._actions, self._links, self._inner = first, actions, links, inner

    def act(self, state, step, memory):
        return self._actions[memory] or self._inner.act(state, step, None)

    def remember(self, memory, state, step, action, observation):
        return self._links[memory].get(observation, memory)


def run_case(seed, folder, log=lambda _: None):
    """Raises AssertionError, or whatever pldp raised, on a failure. `log` is told what is drawn and found."""
    draw = Draw(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning), grace(seed % 10 != 7):
        if seed % 100 == 99:
            _check_a_long_set_up(draw, log)
            return
        kind = draw.pick(POMDPCase, POMDPCase, POMDPCase, ProgramCase, ProgramCase)
        case = kind(draw, draw.pick("discount", "discount", "horizon", "horizon", "list", "total"))
        log(f"{kind.__name__} {case.criterion}: {case.words}")
        _Trial(case, draw, folder, log, 0.7 if seed % 10 == 7 else 0.15).run()


def grace(is_given):
    """Without it, a tiny limit stops a small model while it is being set up, as it would a large one."""
    return contextlib.nullcontext() if is_given else mock.patch("pldp.base.budget._SETTING_UP_SECONDS", 0, create=True)


def _check_a_long_set_up(draw, log):
    size = draw.pick(4, 15, 16)
    model, limit = minefield(size), draw.pick(0, 0.1)
    log(f"minefield {size}")
    solution = _in_time(lambda: pldp.solve(model, method=draw.pick("auto", "search"), time_limit=limit), limit)
    lower, upper = solution.bounds()
    assert lower <= 1 + 1 / size <= upper and solution.value() >= 1 + 1 / size - 1e-9
    check = pldp.verify(model, solution)
    assert check.ok, check.message


def _in_time(job, limit):
    """Compiling is not in a solution's seconds, and waiting for a busy machine is not in the process's."""
    began = time.process_time()
    try:
        solution = job()
    except pldp.ModelError as error:
        if any(re.search(refusal, str(error)) for refusal in REFUSALS):
            raise Refused(str(error)) from None
        raise
    assert min(time.process_time() - began, solution.seconds) <= limit + OVERRUN, "an overrun"
    return solution


class _Trial:
    def __init__(self, case, draw, folder, log, tiny_limits):
        """`tiny_limits` is the chance of a time limit that cuts almost anything short."""
        self._case, self._draw, self._folder, self._log = case, draw, folder, log
        self._options, self._terminal, self._tiny_limits = {"threads": 1}, None, tiny_limits

    def run(self):
        case, draw, solution = self._case, self._draw, None
        try:
            self._draw_the_horizon()
            self._model = case.model()
            options = self._options | self._limits() | {"method": draw.pick(*case.methods)}
            self._log(f"solve {options}")
            solution = _in_time(lambda: pldp.solve(self._model, **options), options["time_limit"])
            solution = self._check_solution(solution)
        except Refused as refusal:
            self._log(f"refused: {refusal}")
            if "no action is allowed at the start" in str(refusal) or "is not bounded" in str(refusal):
                assert exact.optimum(case.world(self._terminal), case.queries()[0][1]).high == math.inf
            if "give the terminal values" in str(refusal) or not hasattr(self, "_model"):
                return
        try:
            self._check_evaluation(solution)
        except Refused as refusal:
            self._log(f"refused: {refusal}")

    def _limits(self):
        draw = self._draw
        limits = {"time_limit": draw.pick(0, 1e-6, 0.005) if draw.chance(self._tiny_limits) else SECONDS}
        limits |= {"memory_limit": draw.pick(0.001, 0.1)} if draw.chance(0.1) else {}
        return limits | {"epsilon": draw.pick(None, None, 0.1, 1e-4)}

    def _draw_the_horizon(self):
        case, draw = self._case, self._draw
        if not case.horizon:
            return
        kind = draw.pick(*case.terminals)
        self._log(f"terminal {kind}")
        if kind == "narrow":
            narrow = pldp.solve(case.narrower(), horizon=1, method=draw.pick("auto", "search"), time_limit=SECONDS)
            with contextlib.suppress(pldp.ModelError):
                pldp.solve(case.model(), horizon=case.horizon, terminal=narrow, time_limit=SECONDS)
                raise AssertionError("a terminal solution was stretched beyond its domain")
        elif kind == "solution":
            model, later = case.model(), case.world(horizon=1)
            first, method = model[0] if case.criterion == "list" else model, draw.pick(*case.methods)
            self._options["terminal"] = _in_time(
                lambda: pldp.solve(first, horizon=1, method=method, time_limit=SECONDS), SECONDS
            )
            self._terminal = lambda state: exact.optimum(later, state)
        elif kind != "none":
            self._options["terminal"], self._terminal = case.terminal(kind)
        if isinstance(case, ProgramCase) and case.criterion == "horizon" and draw.chance(0.5):
            case.own = case.own | {"horizon": case.horizon}
        else:
            self._options["horizon"] = case.horizon

    def _copy(self, solution):
        if not self._draw.chance(0.5):
            return solution
        solution.save(self._folder / "solution.pldp")
        copy = pldp.load_solution(self._folder / "solution.pldp", self._model if self._draw.chance(0.5) else None)
        assert (copy.bounds(), copy.action(), copy.value()) == (solution.bounds(), solution.action(), solution.value())
        return copy

    def _costs(self, solution, state=None, step=0):
        """The bounds and the value as costs, or None at what pldp calls a dead end."""
        try:
            (lower, upper), value = solution.bounds(state, step), solution.value(state, step)
        except pldp.ModelError as error:
            if "no action is allowed" not in str(error):
                raise
            return None
        return (lower, upper, value) if solution.sense == "cost" else (-upper, -lower, -value)

    def _holds(self, reported, truth, what):
        """The truth lies somewhere in its interval."""
        lower, upper, value = reported
        slack = ROUNDING * (1 + sum(abs(float(side)) for side in truth if math.isfinite(side)))
        assert lower <= truth.high + slack and truth.low - slack <= upper, f"{what}: {reported}, {_shown(truth)}"
        assert lower - slack <= value <= upper + slack and (value == math.inf) == (upper == math.inf), reported

    def _check_claims(self, solution):
        lower, upper, _ = self._costs(solution)
        assert upper - lower <= solution.error_bound * (1 + 1e-9) + ROUNDING * (1 + min(abs(upper), 1e9))
        self._log(f"gave {solution.method}, {solution.scope}, {solution.status}")
        check = pldp.verify(self._model, solution, threads=1)
        assert check.ok, check.message
        if self._draw.chance(0.25):
            check = pldp.verify(self._case.model(self._case.another_start()), solution, threads=1)
            assert check.ok, f"from another start: {check.message}"

    def _check_solution(self, solution):
        case, solution = self._case, self._copy(solution)
        world = case.world(self._terminal)
        policy = Asking(world, solution.action, only_if_clear=True)
        for number, (given, state) in enumerate(case.queries()):
            step = int(self._draw.random.integers(case.horizon)) if number and case.horizon else 0
            if not world.is_clear(state):
                continue
            best, reported = exact.optimum(world, state, step), self._costs(solution, given, step)
            if reported is None:
                assert best.high == math.inf, "a dead end that is none"
                continue
            self._holds(reported, best, f"the optimum at {given}, step {step}")
            if reported[1] < math.inf:
                self._holds(reported, exact.cost_of_following(world, policy, state, step), f"the policy from {given}")
            if solution.scope == "everywhere":
                assert reported[1] - reported[0] <= solution.error_bound * (1 + 1e-9) + 1e-13 * (1 + abs(reported[0]))
        self._check_claims(solution)
        self._check_running(solution, solution)
        if self._draw.chance(0.25):
            self._check_regrets(solution, world)
        if isinstance(case, ProgramCase) and case.own:
            self._check_a_changed_program(solution)
        return solution

    def _check_regrets(self, solution, world):
        state = self._case.queries()[0][1]
        if not world.is_clear(state) or (best := exact.optimum(world, state)).high == math.inf:
            return
        regrets, later = pldp.query(self._model, solution).regrets, int(bool(world.horizon))
        for action, (cost, ways) in world.options(state, 0).items():
            ahead = [(share, exact.optimum(world, after, later, 10)) for share, _, after in ways if after is not None]
            if all(math.isfinite(side) for _, sides in ahead for side in sides):
                low, high = (cost + world.discount(0) * sum(p * sides[n] for p, sides in ahead) for n in (0, 1))
                least, most = regrets[action]
                assert least <= high - best.low + 1e-9 and low - best.high - 1e-9 <= most, f"the regret of {action}"

    def _check_a_changed_program(self, solution):
        case, own = self._case, self._case.own
        key = self._draw.pick(*own)
        case.own = own | {key: own[key] + 1 if key == "horizon" else f"100 + {own[key]}"}
        assert not pldp.verify(case.model(), solution).ok, f"the program's {key} has changed"
        case.own = own

    def _check_running(self, policy, solution):
        """A controller takes the solution's actions along a history, and a policy graph begins as it does."""
        if self._costs(solution)[1] == math.inf:
            return
        case, world = self._case, self._case.world()
        controller, state = pldp.Controller(self._model, policy, horizon=case.horizon), case.queries()[0][1]
        for step in range(case.horizon or 6):
            if state is None or not world.is_clear(state):
                break
            action = controller.action()
            assert action == solution.action(controller.state, step) or not solution.converged, f"at step {step}"
            _, observation, state = self._draw.pick(*world.options(state, step)[action].ways)
            controller.observe(observation)
        with contextlib.suppress(pldp.ModelError):  # Only a solution with vectors has a graph.
            graph = pldp.policy_graph(self._model, solution)
            assert graph.actions[graph.start[0]] == solution.action()

    def _check_evaluation(self, solution):
        case, draw = self._case, self._draw
        kinds = ["action", "rule", "rule", "rule", "Policy", *(["list"] * bool(case.horizon))]
        kinds += ["observed"] * bool(case.observations()) + ["own", "what-if", "what-if", "what-if"] * bool(solution)
        kinds += ["graph"] * bool(solution and case.observations())
        kind = draw.pick(*kinds)
        policy, memory = self._policy(kind, solution)
        options = self._options | self._limits()
        self._log(f"evaluate {kind} {policy if isinstance(policy, str | list) else ''} {options}")
        found = self._copy(_in_time(lambda: pldp.evaluate(self._model, policy, **options), options["time_limit"]))
        world = case.world(self._terminal)
        for number, (given, state) in enumerate(case.queries()):
            if not world.is_clear(state) or not (reported := self._costs(found, given)):
                continue
            for name, follower in self._followers(world, policy, memory, found, given, is_start=not number):
                cost = exact.cost_of_following(world, follower, state)
                if reported[1] < math.inf or cost.low < math.inf:
                    self._holds(reported, cost, f"following {name} from {given}")
        self._check_claims(found)
        if memory is None:
            with contextlib.suppress(pldp.ModelError if kind == "what-if" else ()):  # It may meet its own dead end.
                self._check_running(policy, found)
        if draw.chance(0.15) and self._costs(found)[1] < math.inf and kind != "what-if":
            self._check_simulation(policy, found)

    def _policy(self, kind, solution):
        """What to pass, and for one with a memory the arguments of `Remembering`."""
        case, draw = self._case, self._draw
        if kind == "action":
            return draw.pick(*case.actions()), None
        if kind == "list":
            return [draw.pick(case.rule(), draw.pick(*case.actions())) for _ in range(case.horizon)], None
        if kind == "observed":
            action, seen, rest = draw.pick(*case.actions()), draw.pick(*case.observations()), case.rule()
            links = {name: name == seen for name in case.observations()}
            memory = False, {False: None, True: action}, {False: links, True: links}, rest
            return f"{action} if observed('{seen}') else {rest}", memory
        if kind == "graph":
            with contextlib.suppress(pldp.ModelError):
                graph = pldp.policy_graph(self._model, solution)
                return graph, (graph.start[0], graph.actions, graph.links, None)
        if kind == "Policy":
            with contextlib.suppress(pldp.ModelError):  # Not with integer variables.
                return pldp.Policy(self._model[0] if case.criterion == "list" else self._model, case.rule()), None
        if kind == "what-if":
            if isinstance(self._options.get("terminal"), pldp.Solution):
                self._options["terminal"], self._terminal = case.terminal("number")
            case.varied()
            self._model = case.model()
            self._log(case.words)
        return solution if kind in ("own", "what-if") else case.rule(), None

    def _followers(self, world, policy, memory, found, given, is_start):
        """The ways of running the policy, which the bounds must all hold."""

        def controlled(rule):
            controller = pldp.Controller(self._model, rule, horizon=self._case.horizon)

            def ask(state, step):
                controller.state, controller.step = state, step
                return controller.action()

            return ask

        if memory is not None:
            inner = memory[3] and Asking(world, controlled(memory[3]), only_if_clear=False)
            yield "its memory", Remembering(*memory[:3], inner)
            return
        yield "a controller", Asking(world, controlled(policy), only_if_clear=not is_start)
        if self._draw.chance(0.5):
            yield "the result", Asking(world, found.action, only_if_clear=not is_start)
        elif isinstance(self._case, POMDPCase) and is_start:
            models = self._model if self._case.criterion == "list" else [self._model]
            yield "rounded beliefs", Running(world, controlled(policy), models, given)

    def _check_simulation(self, policy, found):
        options = {key: self._options[key] for key in ("horizon", "terminal") if key in self._options}
        if isinstance(self._case, ProgramCase) and not self._is_always_clear(policy):
            return
        run, (lower, upper) = pldp.simulate(self._model, policy, 400, max_steps=300, **options), found.bounds()
        margin = 6 * run.standard_error + run.truncation_error + 0.02 * (20 + abs(run.mean))
        assert lower - margin <= run.mean <= upper + margin, f"simulated {run.mean}, against {lower, upper}"

    def _is_always_clear(self, policy):
        """A simulation also reads the model's own thresholds with a tolerance."""
        world, start = self._case.world(), self._case.queries()[0][1]
        states = {start}
        for step in range(self._case.horizon or 8):
            if not all(map(world.is_clear, states)) or len(states) > 300:
                return False
            options = (option for state in states for option in world.options(state, step).values())
            states = {way[2] for option in options for way in option.ways} - {None}
        return all(map(world.is_clear, states))


def _shown(truth):
    return f"truth {Interval(*map(float, truth))}"
