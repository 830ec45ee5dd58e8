"""The numba engine's Python side: memory and threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from ttnn.agents.base import Agent
from ttnn.engines.base import CannotRun, Engine, Episodes, blank_episodes
from ttnn.engines.cpu import layout
from ttnn.engines.cpu.kernel import compiled_kernel
from ttnn.engines.cpu.simd import NEURON_BLOCK
from ttnn.engines.plan import Plan, make_plan, refuse_unknown
from ttnn.envs.base import Environment

MAX_SLOTS = 1024
CACHE_LINE = 64


def default_threads() -> int:
    """Launchers that share a machine, such as joblib, set these limits for their workers."""
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else torch.get_num_threads()


class Scratch:
    """One thread's memory, and the record that tells the kernel where it is."""

    def __init__(self, plan: Plan, lane_count: int) -> None:
        numbers = plan.numbers
        self._arrays: list[np.ndarray] = []
        self.worker = self._zeros(1, layout.WORKER)
        blocks = -(-numbers.rows // NEURON_BLOCK) * numbers.clustered
        ring = 1 << numbers.window.bit_length()
        slots = min(1 << (numbers.patterns - 1).bit_length(), MAX_SLOTS)
        board = self._zeros(layout.RING + ring * layout.RING_ROW, np.uint8).ctypes.data
        neuron_numbers = self._zeros(blocks * NEURON_BLOCK, np.uint16)
        neuron_numbers[:] = np.arange(len(neuron_numbers))

        lanes = self._zeros(lane_count, layout.LANE)
        lanes["index"] = np.arange(lane_count)
        lanes["column"] = board + 8 * lanes["index"]
        self._for_each_lane(lanes, "slots", slots, layout.SLOT)["pattern"] = -1
        self._for_each_lane(lanes, "weights", blocks * numbers.lines * NEURON_BLOCK, np.uint16)
        self._for_each_lane(lanes, "spiking", slots * (numbers.spikes + 1), np.int64)[:] = -1
        self._for_each_lane(lanes, "neurons", numbers.rows * numbers.clustered + 1, layout.NEURON)
        self.set(**numbers._asdict(), **plan.constants._asdict(), **plan.reals._asdict())
        self.set(**{name: tensor.data_ptr() for name, tensor in plan.tensors._asdict().items()})
        self.set(
            every_step=numbers.criticised and (numbers.valuing or numbers.reinforcing),
            board=board,
            lanes=lanes.ctypes.data,
            lane_count=lane_count,
            ring_mask=ring - 1,
            slot_mask=slots - 1,
            blocks=blocks,
            neuron_numbers=neuron_numbers.ctypes.data,
            first_time=(numbers.threshold - 1) // numbers.spikes,
            tick=1,  # later than the blank stamps
        )

    def _zeros(self, count: int, kind: np.dtype | type) -> np.ndarray:
        """On cache lines of its own, so that threads do not slow each other."""
        size = count * np.dtype(kind).itemsize
        memory = np.zeros(size + 3 * CACHE_LINE, np.uint8)
        self._arrays.append(memory)
        skip = -memory.ctypes.data % CACHE_LINE
        return memory[skip : skip + size].view(kind)

    def _for_each_lane(self, lanes: np.ndarray, name: str, count: int, kind: np.dtype | type) -> np.ndarray:
        array = self._zeros(len(lanes) * count, kind)
        lanes[name] = array.ctypes.data + lanes["index"] * count * array.itemsize
        return array

    def set(self, **fields: float) -> None:
        for name, value in fields.items():
            self.worker[name] = value


class NumbaEngine(Engine):
    name = "numba"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self._kernel = compiled_kernel()
        self._queue = np.arange(0)

    @classmethod
    def refuse_unless_covered(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        if device.type != "cpu":
            raise CannotRun("it runs on the CPU only")
        refuse_unknown(agent, env)

    def advance(self, episodes: int) -> Episodes:
        plan = make_plan(self.agent, self.env, self.device)
        numbers = plan.numbers
        record = blank_episodes(numbers.seeds, episodes)
        if len(self._queue) != numbers.seeds:
            self._queue = np.arange(numbers.seeds)
        if episodes == 0:
            return record
        tickets = np.zeros(1, np.int64)
        threads = min(self.threads or default_threads(), -(-numbers.seeds // 4))
        share = -(-numbers.seeds // threads)
        # More lanes run a little faster, but stand idle for longer while the last seeds finish.
        lanes = layout.LANES if share >= 6 * layout.LANES else min(layout.LANES // 2, share)
        scratches = [Scratch(plan, lanes) for _ in range(threads)]
        for scratch in scratches:
            scratch.set(**{name: part.data_ptr() for name, part in record._asdict().items()})
            scratch.set(episodes=episodes, queue=self._queue.ctypes.data, tickets=tickets.ctypes.data)
        # Plain threads: OpenMP would clash with torch's own, and does not survive a fork.
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(self._kernel, [scratch.worker.ctypes.data for scratch in scratches]))
        # Next time the longest go first, so that short ones fill the lanes at the end.
        self._queue = np.argsort(-record.steps[:, -8:].numpy().sum(1, dtype=np.int64))
        return record
