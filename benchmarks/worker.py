"""Solve one model, warm, and print the result as JSON: worker.py MODEL REPEATS OPTIONS.

MODEL is a file, or a Python file and a call in it, as in `ecology.py:fishery(100)`.
"""

import json
import runpy
import sys
import time

import pldp


def main() -> None:
    options = json.loads(sys.argv[3])
    start = time.perf_counter()
    file, _, call = sys.argv[1].partition(".py:")
    model = eval(call, runpy.run_path(f"{file}.py")) if call else pldp.load(file)
    loading = time.perf_counter() - start
    small = pldp.load(pldp.example("reservoir" if isinstance(model, pldp.Program) else "pump"))
    pldp.solve(small, method=options.get("method", "auto"))
    pldp.solve(model, **options | {"time_limit": 1.5})  # Which kernels "auto" needs depends on the model.
    times: list[float] = []
    while len(times) < int(sys.argv[2]) and sum(times) < 3:
        start = time.perf_counter()
        solution = pldp.solve(model, **options)
        times.append(time.perf_counter() - start)
    result = {
        name: getattr(solution, name)
        for name in ("error_bound", "converged", "scope", "pieces", "iterations", "history")
    }
    print(
        json.dumps(
            result | {"seconds": min(times), "loading": loading, "value": solution.value(), "bounds": solution.bounds()}
        )
    )


if __name__ == "__main__":
    main()
