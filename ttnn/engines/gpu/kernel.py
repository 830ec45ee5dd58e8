"""The kernel's loop. A pass looks at the state, learns from the step that led there, and plays the next."""

import triton
import triton.language as tl

from ttnn.engines.gpu.columns import (
    SIGNAL_BITS,
    VALUE_LIMIT,
    WEIGHT_BITS,
    any_of,
    broadcast,
    choose,
    stdp,
    value_of,
    winner,
)
from ttnn.engines.gpu.world import encode, moved, started

BLOCK = tl.constexpr(32)
SLOTS = tl.constexpr(64)


@triton.jit
def _outcome(
    physics: tl.tuple,
    reals: tl.tuple,
    signals: tl.tensor,
    displacement: tl.tensor,
    angle: tl.tensor,
    due: tl.tensor,
) -> tl.tuple:
    """The `End` code, the reward, and the reward in fixed point."""
    upright = tl.abs(angle) <= tl.load(physics.angle_limit)
    end = tl.where(upright, tl.where(tl.abs(displacement) <= tl.load(physics.track_limit), 0, 2), 1)
    earns = due | (end > 0)
    return end, tl.load(reals.reward + end, earns, 0), tl.load(signals + end, earns, 0)


@triton.jit
def _bellman(
    reals: tl.tuple,
    entry: tl.tensor,
    following: tl.tensor,
    reward: tl.tensor,
    end: tl.tensor,
    mask: tl.tensor,
) -> None:
    future = tl.maximum(
        tl.load(following, mask & (end == 0), 0), tl.load(following + 1, mask & (end == 0), 0)
    )
    reward, old = tl.where(end == 2, tl.load(reals.table_track_reward), reward), tl.load(entry, mask, 0)
    tl.store(entry, old + (reward + future * tl.load(reals.gamma) - old) * tl.load(reals.alpha), mask)


@triton.jit(do_not_specialize=["seeds", "episodes", "max_steps", "reward_every"])
def play(
    numbers: tl.constexpr,
    layout: tl.constexpr,
    tensors: tl.tuple,
    physics: tl.tuple,
    reals: tl.tuple,
    work: tl.tuple,
    seeds: tl.tensor,
    episodes: tl.tensor,
    max_steps: tl.tensor,
    reward_every: tl.tensor,
) -> None:
    """work: the engine's `Work`. Each barrier stands between a store and loads that other threads may do."""
    # Every offset derives from this int64, so tensors may pass 2^31 entries.
    seed = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    real = seed < seeds
    start_key, tie_key = tl.load(tensors.start_key + seed, real, 0), tl.load(tensors.tie_key + seed, real, 0)
    episode, draws = tl.load(tensors.episode + seed, real, 0), tl.load(tensors.draws + seed, real, 0)
    zeros, blank = tl.zeros((BLOCK,), tl.int32), tl.zeros((BLOCK,), tl.float64)
    watched = zeros.to(tl.int64)
    if numbers.has_table:
        watched = tl.load(tensors.table_episodes + seed, real, 0)
    displacement, velocity, angle, spin, direction, returns = blank, blank, blank, blank, blank, blank
    finished, played, until_reward = zeros, zeros, zeros
    held, action, last_row, last_pattern = zeros, zeros, zeros, zeros
    start, epoch, now = zeros.to(tl.int64), zeros.to(tl.int64) + 1, tl.zeros((), tl.int64)
    active, fresh = real, real

    while any_of(active):
        if any_of(fresh):
            displacement = tl.where(fresh, started(tensors, start_key, episode, 0), displacement)
            velocity = tl.where(fresh, started(tensors, start_key, episode, 1), velocity)
            angle = tl.where(fresh, started(tensors, start_key, episode, 2), angle)
            spin = tl.where(fresh, started(tensors, start_key, episode, 3), spin)
            direction, returns = tl.where(fresh, -1.0, direction), tl.where(fresh, 0.0, returns)
            played, until_reward = tl.where(fresh, 0, played), tl.where(fresh, reward_every, until_reward)
            start = tl.where(fresh, now, start)
            held = tl.where(fresh, -1, held)
            episode += fresh.to(tl.int64)
        pattern = encode(numbers, layout, tensors, (displacement, velocity, angle, spin, direction))
        watching = active
        if numbers.has_table:
            watching = active & (watched < numbers.warmup)

        # A pattern in the cache has a known winner, and STDP would change nothing.
        row = pattern
        if numbers.has_clusters:
            slot, tag = seed * SLOTS + (pattern & (SLOTS - 1)), (epoch << 31) + pattern
            missed = watching & (tl.load(work.tags + slot, watching, 0) != tag)
            row = tl.load(work.winners + slot, watching, -1).to(tl.int32)
            if any_of(missed):
                row = tl.where(missed, winner(numbers, layout, tensors, seed, pattern, missed), row)

        stepped = active & ~fresh
        end, reward, signal = _outcome(physics, reals, work.signals, displacement, angle, until_reward == 0)
        until_reward = tl.where(until_reward == 0, reward_every, until_reward)
        returns = tl.where(stepped, returns + reward, returns)
        error = signal
        if numbers.has_critic:
            future = tl.where(
                end == 0,
                (value_of(numbers, tensors, seed, row, stepped) * numbers.discount) >> SIGNAL_BITS,
                0,
            )
            error = signal + future - value_of(numbers, tensors, seed, last_row, stepped)
            signal = tl.minimum(tl.maximum((error * numbers.gain) >> WEIGHT_BITS, -VALUE_LIMIT), VALUE_LIMIT)
        if numbers.has_clusters * (numbers.learns_actions + numbers.learns_values):
            taught = stepped & watching & (error != 0)
            if any_of(taught):
                tl.debug_barrier()
                broadcast(numbers, tensors, work.traces, seed, now, start, signal, error, taught)
                tl.debug_barrier()
        table = tensors.table + 2 * seed * numbers.patterns
        if numbers.learns_table:
            _bellman(
                reals,
                table + 2 * last_pattern.to(tl.int64) + action,
                table + 2 * pattern.to(tl.int64),
                reward,
                end,
                stepped,
            )
            tl.debug_barrier()

        done = stepped & ((end > 0) | (played == max_steps))
        if any_of(done):
            entry = seed * episodes + finished
            tl.store(
                work.steps + entry, played - (end > 0).to(tl.int32) * (1 - numbers.count_failing_step), done
            )
            tl.store(work.returns + entry, returns, done)
            tl.store(work.ends + entry, end.to(tl.int8), done)
            for variable in tl.static_range(4):
                tl.store(
                    tensors.last_state + 4 * seed + variable,
                    (displacement, velocity, angle, spin)[variable],
                    done,
                )
        finished += done.to(tl.int32)
        watched += done.to(tl.int64) * numbers.learns_table
        active &= finished < episodes
        fresh, choosing = done & active, watching & ~done

        if numbers.has_clusters:
            missed &= choosing
            if any_of(missed):
                tl.debug_barrier()
                if numbers.learns_clusters:
                    changed = stdp(numbers, layout, tensors, seed, pattern, row, missed)
                    epoch += changed.to(tl.int64)
                    missed &= ~changed
                tl.store(work.tags + slot, tag, missed)
                tl.store(work.winners + slot, row.to(tl.int16), missed)
                tl.debug_barrier()
        action, held, draws = choose(numbers, tensors, seed, row, held, tie_key, draws, choosing)
        tl.store(tensors.used + seed * numbers.rows + row, 1, choosing & (row >= 0))
        if numbers.has_clusters * (numbers.learns_actions + numbers.learns_values):
            tl.store(work.traces + seed * numbers.rows + row, 2 * now + action, choosing & (row >= 0))
        if numbers.has_table:
            entries = table + 2 * pattern.to(tl.int64)
            action = tl.where(
                watching, action, (tl.load(entries + 1, active, 0) > tl.load(entries, active, 0)).to(tl.int32)
            )

        direction = (2 * action - 1).to(tl.float64)
        displacement, velocity, angle, spin = moved(
            numbers, tensors, physics, (displacement, velocity, angle, spin, direction)
        )
        last_row, last_pattern = row, pattern
        played, until_reward, now = played + 1, until_reward - 1, now + 1

    tl.store(tensors.episode + seed, episode, real)
    tl.store(tensors.draws + seed, draws, real)
    if numbers.learns_table:
        tl.store(tensors.table_episodes + seed, watched, real)
