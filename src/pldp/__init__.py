"""Solve POMDPs and other piecewise linear dynamic programs, with a proven error bound.

The names in `__all__` are the public interface, and every subpackage is private. A name is imported on first
use, so that the command starts without Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    "analysis.controller": ["Controller"],
    "analysis.graph": ["PolicyGraph", "policy_graph"],
    "analysis.plot": ["plot", "plot_bounds"],
    "analysis.query": ["Advice", "query"],
    "analysis.simulate": ["Simulation", "simulate"],
    "analysis.sweep": ["sweep"],
    "analysis.verify": ["Verification", "verify"],
    "base.errors": ["ModelError"],
    "examples": ["example"],
    "formats.load": ["load"],
    "formats.model_writers": ["save"],
    "functions.partition": ["Partition"],
    "functions.piecewise": ["PiecewiseLinear"],
    "functions.policy": ["Policy"],
    "geometry.polyhedron": ["Polyhedron"],
    "models.builders": ["linear_economy", "machine_replacement"],
    "models.contraction": ["Contraction"],
    "models.pomdp": ["POMDP"],
    "models.program": ["Program"],
    "solvers.loading": ["load_solution"],
    "solvers.paper": ["Iterate", "U_a", "U_delta", "U_star", "iterate"],
    "solvers.solution": ["Solution"],
    "solvers.solve": ["evaluate", "solve"],
    "solvers.stage": ["Progress"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)
__version__ = "1.0.0"

if TYPE_CHECKING:
    from pldp.analysis.controller import Controller as Controller
    from pldp.analysis.graph import PolicyGraph as PolicyGraph
    from pldp.analysis.graph import policy_graph as policy_graph
    from pldp.analysis.plot import plot as plot
    from pldp.analysis.plot import plot_bounds as plot_bounds
    from pldp.analysis.query import Advice as Advice
    from pldp.analysis.query import query as query
    from pldp.analysis.simulate import Simulation as Simulation
    from pldp.analysis.simulate import simulate as simulate
    from pldp.analysis.sweep import sweep as sweep
    from pldp.analysis.verify import Verification as Verification
    from pldp.analysis.verify import verify as verify
    from pldp.base.errors import ModelError as ModelError
    from pldp.examples import example as example
    from pldp.formats.load import load as load
    from pldp.formats.model_writers import save as save
    from pldp.functions.partition import Partition as Partition
    from pldp.functions.piecewise import PiecewiseLinear as PiecewiseLinear
    from pldp.functions.policy import Policy as Policy
    from pldp.geometry.polyhedron import Polyhedron as Polyhedron
    from pldp.models.builders import linear_economy as linear_economy
    from pldp.models.builders import machine_replacement as machine_replacement
    from pldp.models.contraction import Contraction as Contraction
    from pldp.models.pomdp import POMDP as POMDP
    from pldp.models.program import Program as Program
    from pldp.solvers.loading import load_solution as load_solution
    from pldp.solvers.paper import Iterate as Iterate
    from pldp.solvers.paper import U_a as U_a
    from pldp.solvers.paper import U_delta as U_delta
    from pldp.solvers.paper import U_star as U_star
    from pldp.solvers.paper import iterate as iterate
    from pldp.solvers.solution import Solution as Solution
    from pldp.solvers.solve import evaluate as evaluate
    from pldp.solvers.solve import solve as solve
    from pldp.solvers.stage import Progress as Progress
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"pldp.{home}"), name)
        raise AttributeError(f"module 'pldp' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
