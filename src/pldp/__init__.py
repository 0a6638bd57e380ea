"""Solve POMDPs and other piecewise linear dynamic programs, with a proven error bound.

Get a model from `load`, `MDP`, `POMDP` or `Program`, and give it to `solve`. Each has its own `help`, whose examples
assume `import pldp`.

The names in `__all__` are the public interface, and every subpackage is private. A name is imported on first
use, so that the command starts without Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    "analysis.occupancy": ["occupancy"],
    "analysis.query": ["Advice", "query"],
    "analysis.running": ["Controller"],
    "analysis.simulate": ["Simulation", "simulate"],
    "analysis.sweeps.sweep": ["sweep"],
    "api.verify": ["verify"],
    "certify.verdict": ["Verification"],
    "base.errors": ["ModelError"],
    "examples": ["example"],
    "files.models.load": ["load"],
    "files.models.model_writers": ["save"],
    "models.builders": ["linear_economy", "machine_replacement"],
    "models.mdp.public": ["MDP"],
    "models.public": ["POMDP", "Contraction", "Program"],
    "pictures.plot": ["plot", "plot_bounds"],
    "pictures.policy_graph": ["PolicyGraph", "policy_graph"],
    "polyhedra.public": ["Partition", "PiecewiseLinear", "Policy", "Polyhedron"],
    "api.loading": ["load_solution"],
    "api.solution": ["Solution"],
    "solutions.progress": ["Progress"],
    "api.paper": ["Iterate", "U_a", "U_delta", "U_star", "iterate"],
    "api.solve": ["evaluate", "solve"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)
__version__ = "1.0.0"

if TYPE_CHECKING:
    from pldp.analysis.occupancy import occupancy as occupancy
    from pldp.analysis.query import Advice as Advice
    from pldp.analysis.query import query as query
    from pldp.analysis.running import Controller as Controller
    from pldp.analysis.simulate import Simulation as Simulation
    from pldp.analysis.simulate import simulate as simulate
    from pldp.analysis.sweeps.sweep import sweep as sweep
    from pldp.api.loading import load_solution as load_solution
    from pldp.api.paper import Iterate as Iterate
    from pldp.api.paper import U_a as U_a
    from pldp.api.paper import U_delta as U_delta
    from pldp.api.paper import U_star as U_star
    from pldp.api.paper import iterate as iterate
    from pldp.api.solution import Solution as Solution
    from pldp.api.solve import evaluate as evaluate
    from pldp.api.solve import solve as solve
    from pldp.api.verify import verify as verify
    from pldp.base.errors import ModelError as ModelError
    from pldp.certify.verdict import Verification as Verification
    from pldp.examples import example as example
    from pldp.files.models.load import load as load
    from pldp.files.models.model_writers import save as save
    from pldp.models.builders import linear_economy as linear_economy
    from pldp.models.builders import machine_replacement as machine_replacement
    from pldp.models.mdp.public import MDP as MDP
    from pldp.models.public import POMDP as POMDP
    from pldp.models.public import Contraction as Contraction
    from pldp.models.public import Program as Program
    from pldp.pictures.plot import plot as plot
    from pldp.pictures.plot import plot_bounds as plot_bounds
    from pldp.pictures.policy_graph import PolicyGraph as PolicyGraph
    from pldp.pictures.policy_graph import policy_graph as policy_graph
    from pldp.polyhedra.public import Partition as Partition
    from pldp.polyhedra.public import PiecewiseLinear as PiecewiseLinear
    from pldp.polyhedra.public import Policy as Policy
    from pldp.polyhedra.public import Polyhedron as Polyhedron
    from pldp.solutions.progress import Progress as Progress
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"pldp.{home}"), name)
        raise AttributeError(f"module 'pldp' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
