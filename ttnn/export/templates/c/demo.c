[% set input_type = "int32_t" if integers else "double" %]
/* The agent learns on the cart-pole that it was configured for, in C alone. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "[[ name ]]_agent.h"

#define EPISODES 500
#define EPISODES_A_LINE 25
[% for key, value in world.constants.items() %]
#define [[ key | upper ]] [[ value | number ]]
[% endfor %]

typedef struct {
    double displacement, velocity, angle, spin;
} cartpole;

static double random_within(double size)
{
    return size * (2.0 * rand() / RAND_MAX - 1);
}

static void move(cartpole *world, int action)
{
    const double sine = sin(world->angle * TO_RADIANS), cosine = cos(world->angle * TO_RADIANS);
    const double push = (action == 1 ? FORCE : -FORCE) + MOMENT * world->spin * world->spin * sine;
    const double spin_rate = (WEIGHT * sine - push * cosine) / (INERTIA - MOMENT * cosine * cosine);
    const cartpole old = *world;
    world->velocity += (push - MOMENT * cosine * spin_rate) * PER_MASS * TIME_STEP;
    world->spin += spin_rate * TIME_STEP;
    world->displacement += (SEMI_IMPLICIT ? world->velocity : old.velocity) * TIME_STEP;
    world->angle += (SEMI_IMPLICIT ? world->spin : old.spin) * TIME_STEP;
}

[% if integers %]
#define COUNTED(value) (int32_t)rint((value) * [[ NAME ]]_INPUT_SCALE) /* as a sensor would give it */
[% else %]
#define COUNTED(value) (value)
[% endif %]

static void observe(const cartpole *world, [[ input_type ]] *observation)
{
    observation[0] = COUNTED(world->displacement);
    observation[1] = COUNTED(world->velocity);
    observation[2] = COUNTED(world->angle * ANGLE_SCALE);
    observation[3] = COUNTED(world->spin * ANGLE_SCALE);
}

/* Returns its steps. */
static long play_episode([[ name ]]_agent *agent)
{
    cartpole world = {[% for size in world.starts %]random_within([[ size | number ]])[[ "" if loop.last else ", " ]][% endfor %]};
    [[ input_type ]] observation[4];
    observe(&world, observation);
    for (long steps = 1;; steps++) {
        move(&world, [[ name ]]_act[[ "_integers" * integers ]](agent, observation));
        observe(&world, observation);
        const bool fell = fabs(world.angle) > ANGLE_LIMIT, off_track = fabs(world.displacement) > TRACK_LIMIT;
        const double usual = steps % REWARD_EVERY == 0 ? REWARD : 0;
        const double reward = fell ? POLE_FAILURE_REWARD : off_track ? TRACK_FAILURE_REWARD : usual;
        [[ name ]]_learn[[ "_integers" * integers ]](agent, observation, COUNTED(reward), fell || off_track, steps == MAX_STEPS);
        if (fell || off_track || steps == MAX_STEPS) return steps;
    }
}

int main(void)
{
    static [[ name ]]_agent agent;
    double total = 0;
    [[ name ]]_init(&agent);
    for (int episode = 1; episode <= EPISODES; episode++) {
        total += (double)play_episode(&agent);
        if (episode % EPISODES_A_LINE == 0) {
            printf("up to episode %3d: %.1f steps on average\n", episode, total / EPISODES_A_LINE);
            total = 0;
        }
    }
    return 0;
}
