/* Replays vectors.txt, and compares every action and the whole state. It exits with 0 only if all agree. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "[[ name ]]_agent.h"

#define STEPS [[ steps ]]L
[% if has_intervals %]
#define COPIES 2 /* the second uses the entry points without floating point */
[% else %]
#define COPIES 1
[% endif %]

static [[ name ]]_agent agents[COPIES];
static FILE *vectors;
static char word[64];
static long step;

static void fail(const char *what)
{
    printf("FAIL at step %ld: %s (at \"%s\")\n", step, what, word);
    exit(EXIT_FAILURE);
}

static const char *next_word(void)
{
    if (fscanf(vectors, "%63s", word) != 1) fail("the vectors are cut short");
    return word;
}

static void expect_word(const char *expected)
{
    if (strcmp(next_word(), expected) != 0) fail("the vectors are out of order");
}

static long long next_whole(long long low, long long high)
{
    char *end;
    errno = 0;
    const long long value = strtoll(next_word(), &end, 10);
    if (*end != '\0' || errno != 0 || value < low || value > high) fail("not a whole number in range");
    return value;
}

static double next_real(void)
{
    char *end;
    const double value = strtod(next_word(), &end);
    if (*end != '\0') fail("not a number");
    return value;
}

typedef struct {
    double observation[ [[- NAME ]]_OBSERVED];
[% if has_intervals %]
    uint16_t intervals[ [[- NAME ]]_VARIABLES];
[% endif %]
} inputs;

static inputs next_inputs(void)
{
    inputs found;
    for (int i = 0; i < [[ NAME ]]_OBSERVED; i++) found.observation[i] = next_real();
[% if has_intervals %]
    for (int i = 0; i < [[ NAME ]]_VARIABLES; i++) found.intervals[i] = (uint16_t)next_whole(0, UINT16_MAX);
[% endif %]
    return found;
}

static void replay_step(void)
{
    const bool learning = next_whole(0, 1) != 0;
    for (int copy = 0; copy < COPIES; copy++) [[ name ]]_set_learning(&agents[copy], learning);
    const inputs before = next_inputs();
    const long long action = next_whole(0, [[ NAME ]]_ACTIONS - 1);
    if ([[ name ]]_act(&agents[0], before.observation) != action) fail("another action");
[% if has_intervals %]
    if ([[ name ]]_act_intervals(&agents[1], before.intervals) != action) fail("another action from intervals");
[% endif %]
    const inputs after = next_inputs();
    const double reward = next_real();
[% if has_intervals %]
    const int32_t fixed_reward = (int32_t)next_whole(INT32_MIN, INT32_MAX);
[% endif %]
    const bool terminated = next_whole(0, 1) != 0;
    const bool truncated = next_whole(0, 1) != 0;
    [[ name ]]_learn(&agents[0], after.observation, reward, terminated, truncated);
[% if has_intervals %]
    [[ name ]]_learn_intervals(&agents[1], after.intervals, fixed_reward, terminated, truncated);
[% endif %]
    step++;
}

#define COMPARE(field, type, next)                                                     \
    expect_word(#field);                                                               \
    for (size_t at = 0; at < sizeof agents[0].field; at += sizeof(type)) {             \
        next;                                                                          \
        for (int copy = 0; copy < COPIES; copy++) {                                    \
            type found;                                                                \
            memcpy(&found, (const char *)&agents[copy].field + at, sizeof found);      \
            if (found != expected) fail("another value in " #field);                   \
        }                                                                              \
    }
#define WHOLE const long long expected = next_whole(INT64_MIN, INT64_MAX)
#define REAL const double expected = next_real()

static void compare_state(void)
{
[% for field in fields %]
    COMPARE([[ field.name ]], [[ field.type ]], [[ "REAL" if field.type == "double" else "WHOLE" ]])
[% endfor %]
}

int main(void)
{
    if ((vectors = fopen("vectors.txt", "r")) == NULL) fail("there is no vectors.txt");
    for (int copy = 0; copy < COPIES; copy++) [[ name ]]_init(&agents[copy]);
    while (step < STEPS) {
        if (strcmp(next_word(), "step") == 0) {
            replay_step();
        } else if (strcmp(word, "level") == 0) {
            compare_state();
            for (int copy = 0; copy < COPIES; copy++)
                memset(agents[copy].[[ levelled ]], 0, sizeof agents[copy].[[ levelled ]]);
        } else {
            fail("the vectors are out of order");
        }
    }
    expect_word("final");
    compare_state();
    expect_word("end");
    if (fscanf(vectors, "%63s", word) == 1) fail("the vectors go on after their end");
    fclose(vectors);
    printf("PASS: %ld steps and the final state agree\n", step);
    return EXIT_SUCCESS;
}
