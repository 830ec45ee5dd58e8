"""Whole processes: start-up, and how time and memory grow."""

from benchmarks.measuring import process, train


def table() -> list[list[str]]:
    small = min(train("seeds=32")[0] for _ in range(3))
    bare = min(process("-c", "import torch") for _ in range(3))
    tenth, most = train("seeds=10000")[0], train("seeds=100000")[0]
    short, long = (train(f"agent=optimal seeds=256 env.max_steps={limit}") for limit in (100, 100_000))
    steps = long[1]["steps_total"] / short[1]["steps_total"]
    return [
        ["measure", "value"],
        ["time of `seeds=32` / `import torch`", f"{small.seconds / bare.seconds:.2f}"],
        ["time of 100,000 seeds / 10,000 seeds", f"{most.seconds / tenth.seconds:.1f}"],
        ["seconds for 100,000 seeds", f"{most.seconds:.0f}"],
        ["peak memory of 100,000 seeds, GB", f"{most.gigabytes:.2f}"],
        [f"peak memory with {steps:.0f} times the steps", f"{long[0].gigabytes / short[0].gigabytes:.2f}"],
    ]
