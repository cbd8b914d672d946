"""Time, peak memory, and tables to paste into the docs."""

import gc
import time
import tracemalloc


def best_time(call, budget):
    """The least time of a call, over batches that together take about ``budget`` seconds."""
    time.sleep(min(budget, 0.2))  # lets the threads of the other BLAS fall asleep
    best, count, end, batches = float("inf"), 1, time.perf_counter() + budget, 0
    gc.collect()
    while batches < 1 or time.perf_counter() < end or (batches < 3 and best < 3 * budget):
        start = time.perf_counter()
        for _ in range(count):
            call()
        taken = time.perf_counter() - start
        best, batches = min(best, taken / count), batches + 1
        count *= 2 if taken < 0.005 else 1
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
