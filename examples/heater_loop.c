/* The heater of plants.py in a closed loop with its exported agent, in integers, for one endless life.
   Temperatures are in 4,096ths of a degree, which is the export's TTNN_INPUT_SCALE. */
#include <stdio.h>
#include <stdlib.h>

#include "ttnn_agent.h"

#ifndef STEPS
#define STEPS 1000000L
#endif
#define ONE TTNN_INPUT_SCALE
#define FULL_POWER (TTNN_ACTIONS - 1)

static ttnn_agent agent;

static int32_t random_below(int32_t count)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (int32_t)((state >> 33) % (uint64_t)count);
}

static int32_t sensor_noise(void) /* with a standard deviation of 0.02 degrees */
{
    return random_below(165) + random_below(165) + random_below(165) - 246;
}

int main(void)
{
    int32_t block = 25 * ONE, sensor = block, reading = block, goal = 40 * ONE;
    int32_t observation[TTNN_OBSERVED] = {goal - reading, 0, goal, 0};
    int64_t cost = 0, stretch = 0, worst = 0;
    ttnn_init(&agent);
    for (long step = 1; step <= STEPS; step++) {
        const int32_t power = ttnn_act_integers(&agent, observation) * ONE / FULL_POWER;
        block += (22 * ONE + 50 * power - block) / 30;
        sensor += (block - sensor) / 5;
        const int32_t error = abs(goal - sensor), before = reading;
        reading = sensor + sensor_noise();
        cost += error;
        stretch += (step - 1) % 150 >= 100 ? error : 0; /* it has settled in the last 50 steps before a jump */
        if (step % 150 == 0) {
            worst = stretch > worst ? stretch : worst;
            stretch = 0;
            goal = 30 * ONE + random_below(25 * ONE);
        }
        observation[0] = goal - reading, observation[1] = reading - before, observation[2] = goal, observation[3] = power;
        ttnn_learn_integers(&agent, observation, -error, false, false);
    }
    printf("cost of 300 steps: %ld\n", (long)(cost * 300 / STEPS / ONE));
    printf("worst settled stretch, in thousandths of a degree: %ld\n", (long)(worst * 1000 / 50 / ONE));
    return ttnn_status(&agent);
}
