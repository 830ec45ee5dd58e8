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
[% if frozen %]
    if (learning) fail("a step that learns");
[% else %]
    for (int copy = 0; copy < COPIES; copy++) [[ name ]]_set_learning(&agents[copy], learning);
[% endif %]
[% if not has_intervals %]
    bool allowed[ [[- NAME ]]_ACTIONS];
    const bool is_masked = next_whole(0, 1) != 0;
    for (int i = 0; is_masked && i < [[ NAME ]]_ACTIONS; i++) allowed[i] = next_whole(0, 1) != 0;
    [[ name ]]_set_mask(&agents[0], is_masked ? allowed : NULL);
[% endif %]
    const inputs before = next_inputs();
    const long long action = next_whole(0, [[ NAME ]]_ACTIONS - 1);
    if ([[ name ]]_act(&agents[0], before.observation) != action) fail("another action");
[% if has_intervals %]
    if ([[ name ]]_act_intervals(&agents[1], before.intervals) != action) fail("another action from intervals");
[% else %]
    for (int head = 1; head < [[ NAME ]]_HEADS; head++)
        if ([[ name ]]_choice(&agents[0], head) != next_whole(0, [[ NAME ]]_ACTIONS - 1)) fail("another choice");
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

static long long zeros_left; /* of a run of them, which is written as `z` and its length */

static bool next_is_zero(void)
{
    if (zeros_left == 0 && fscanf(vectors, " %1[z]", word) == 1) zeros_left = next_whole(1, INT32_MAX);
    return zeros_left > 0 && zeros_left-- > 0;
}

#define FIELD(field, type, next)                                            \
    expect_word(#field);                                                    \
    for (size_t at = 0; at < sizeof agents[0].field; at += sizeof(type)) {  \
        const type expected = (type)(next_is_zero() ? 0 : next);            \
        for (int copy = 0; copy < COPIES; copy++) {                         \
            type found;                                                     \
            char *place = (char *)&agents[copy].field + at;                 \
            if (sets) memcpy(place, &expected, sizeof expected);            \
            memcpy(&found, place, sizeof found);                            \
            if (found != expected) fail("another value in " #field);        \
        }                                                                   \
    }

/* Compares it, or sets it. */
static void whole_state(bool sets)
{
[% for field in state_fields %]
    FIELD([[ field.name ]], [[ field.type ]], [[ "next_real()" if field.type == "double" else "next_whole(INT64_MIN, INT64_MAX)" ]])
[% endfor %]
}

int main(void)
{
    bool is_compared = false;
    if ((vectors = fopen("vectors.txt", "r")) == NULL) fail("there is no vectors.txt");
    for (int copy = 0; copy < COPIES; copy++) [[ name ]]_init(&agents[copy]);
    while (strcmp(next_word(), "end") != 0) {
        is_compared = strcmp(word, "final") == 0;
        if (is_compared) {
            whole_state(false);
        } else if (strcmp(word, "step") == 0) {
            replay_step();
        } else if (strcmp(word, "untrained") == 0) {
            for (int copy = 0; copy < COPIES; copy++) [[ name ]]_init(&agents[copy]);
            whole_state(true);
        } else {
            fail("the vectors are out of order");
        }
    }
    if (step != STEPS || !is_compared) fail("the vectors are cut short");
    if (fscanf(vectors, "%63s", word) == 1) fail("the vectors go on after their end");
    fclose(vectors);
    printf("PASS: %ld steps and the final state agree\n", step);
    return EXIT_SUCCESS;
}
