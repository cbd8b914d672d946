"""Time, peak memory, and tables to paste into the docs."""

import time
import tracemalloc


def best_time(call, budget):
    """The least time of a call, over batches that together take about ``budget`` seconds."""
    best, count, end = float("inf"), 1, time.perf_counter() + budget
    while True:
        start = time.perf_counter()
        for _ in range(count):
            call()
        taken = time.perf_counter() - start
        best = min(best, taken / count)
        count *= 2 if taken < 0.001 else 1
        if time.perf_counter() >= end:
            return best


def best_times(calls, budget):
    """The same for several calls, taken in turns so that a slow spell of the machine hits all."""
    best = {name: best_time(call, budget / 100) for name, call in calls.items()}
    is_brief = max(best.values()) < 1e-3
    rounds = 60 if is_brief else 8
    for done in range(1, rounds if budget else 0):
        for name, call in calls.items():
            if done * best[name] < 8 * budget:
                time.sleep(0 if is_brief else 0.15)  # the threads of the other BLAS fall asleep
                best[name] = min(best[name], best_time(call, budget / rounds))
    return best


def peak_memory(call):
    """The result, and the most bytes that Python and NumPy held for it at once."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _with_unit(value, units):
    size, name = next((unit for unit in units if value >= 0.9995 * unit[0]), units[-1])
    return f"{value / size:.3g} {name}"


def seconds(value):
    return _with_unit(value, [(1, "s"), (1e-3, "ms"), (1e-6, "µs")])


def memory(value):
    return _with_unit(value, [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")])


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def head(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
