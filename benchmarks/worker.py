"""Solve one model, warm, and print the result as JSON: worker.py MODEL REPEATS OPTIONS."""

import json
import sys
import time

import pldp


def main() -> None:
    options = json.loads(sys.argv[3])
    start = time.perf_counter()
    model = pldp.load(sys.argv[1])
    loading = time.perf_counter() - start
    small = pldp.load(pldp.example("pump" if isinstance(model, pldp.POMDP) else "reservoir"))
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
