/* Replays vectors.txt, and compares every action and the whole state. It exits with 0 only if all agree. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "[[ name ]]_agent.h"

#define STEPS [[ steps ]]L
[% if has_intervals %]
#ifdef [[ NAME ]]_NO_FLOAT
#define COPIES 1
#else
#define COPIES 2 /* the second uses the entry points with floating point */
#endif
[% else %]
#define COPIES 1
[% endif %]

#ifdef __AVR__ /* uno.c serves these registers. Texts stay in flash, since the RAM has 2 kB. */
#include <avr/io.h>
#include <avr/pgmspace.h>
#define TEXT "%S"
#define LEAVE(status) (GPIOR0 = (status), exit(status))
static int put(char byte, FILE *file) { (void)file; GPIOR2 = byte; return 0; }
static int get(FILE *file) { const uint8_t byte = GPIOR1; (void)file; return byte ? byte : _FDEV_EOF; }
static FILE registers = FDEV_SETUP_STREAM(put, get, _FDEV_SETUP_RW);
#define OPEN_VECTORS() (stdout = &registers)
#else
#define TEXT "%s"
#define LEAVE exit
#define PSTR(text) text
#define printf_P printf
#define strcmp_P strcmp
#define OPEN_VECTORS() fopen("vectors.txt", "r")
#endif
#define fail(what) fail_with(PSTR(what))
#define is_word(text) (strcmp_P(word, PSTR(text)) == 0)

static [[ name ]]_agent agents[COPIES];
static FILE *vectors;
static char word[64];
static long step;

static void fail_with(const char *what)
{
    printf_P(PSTR("FAIL at step %ld: " TEXT " (at \"%s\")\n"), step, what, word);
    LEAVE(EXIT_FAILURE);
}

static bool has_next_word(void)
{
    size_t length = 0;
    int byte = getc(vectors);
    while (isspace(byte)) byte = getc(vectors);
    for (; byte != EOF && !isspace(byte) && length + 1 < sizeof word; byte = getc(vectors)) word[length++] = (char)byte;
    word[length] = '\0';
    return length > 0;
}

static void next_word(void)
{
    if (!has_next_word()) fail("the vectors are cut short");
}

/* An AVR's C library has no strtoll. */
static long long whole(long long low, long long high)
{
    const bool is_negative = word[0] == '-';
    const char *digit = word + is_negative;
    uint64_t size = 0;
    for (; isdigit((unsigned char)*digit) && size <= INT64_MAX / 10; digit++) size = size * 10 + (uint64_t)(*digit - '0');
    if (*digit != '\0' || digit == word + is_negative || size > (uint64_t)INT64_MAX + is_negative) fail("not an integer");
    const long long value = is_negative && size ? -(long long)(size - 1) - 1 : (long long)size;
    if (value < low || value > high) fail("not an integer in range");
    return value;
}

static double real(void)
{
    char *end;
    const double value = strtod(word, &end);
    if (*end != '\0') fail("not a number");
    return value;
}

static long long next_whole(long long low, long long high)
{
    next_word();
    return whole(low, high);
}

static double next_real(void)
{
    next_word();
    return real();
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
[% if is_voting %]
    bool allowed[ [[- NAME ]]_ACTIONS];
    const bool is_masked = next_whole(0, 1) != 0;
    for (int i = 0; is_masked && i < [[ NAME ]]_ACTIONS; i++) allowed[i] = next_whole(0, 1) != 0;
    [[ name ]]_set_mask(&agents[0], is_masked ? allowed : NULL);
[% endif %]
    const inputs before = next_inputs();
    const long long action = next_whole(0, [[ NAME ]]_ACTIONS - 1);
[% if has_intervals %]
    if ([[ name ]]_act_intervals(&agents[0], before.intervals) != action) fail("another action from intervals");
#if COPIES > 1
    if ([[ name ]]_act(&agents[1], before.observation) != action) fail("another action");
#endif
[% else %]
    if ([[ name ]]_act(&agents[0], before.observation) != action) fail("another action");
[% endif %]
[% if is_voting or is_control %]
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
[% if has_intervals %]
    [[ name ]]_learn_intervals(&agents[0], after.intervals, fixed_reward, terminated, truncated);
#if COPIES > 1
    [[ name ]]_learn(&agents[1], after.observation, reward, terminated, truncated);
#else
    (void)reward;
#endif
[% else %]
    [[ name ]]_learn(&agents[0], after.observation, reward, terminated, truncated);
[% endif %]
    step++;
}

static long long zeros_left; /* of a run of them, which is written as `z` and its length */

static bool next_is_zero(void)
{
    if (zeros_left == 0) next_word();
    if (zeros_left == 0 && is_word("z")) zeros_left = next_whole(1, INT32_MAX);
    return zeros_left > 0 && zeros_left-- > 0;
}

#define FIELD(field, type, next)                                            \
    next_word();                                                            \
    if (!is_word(#field)) fail("the vectors are out of order");             \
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
    FIELD([[ field.name ]], [[ field.type ]], [[ "real()" if field.type == "double" else "whole(INT64_MIN, INT64_MAX)" ]])
[% endfor %]
}

int main(void)
{
    bool is_compared = false;
    if ((vectors = OPEN_VECTORS()) == NULL) fail("there is no vectors.txt");
    for (int copy = 0; copy < COPIES; copy++) [[ name ]]_init(&agents[copy]);
    for (next_word(); !is_word("end"); next_word()) {
        is_compared = is_word("final");
        if (is_compared) {
            whole_state(false);
        } else if (is_word("step")) {
            replay_step();
        } else if (is_word("untrained")) {
            for (int copy = 0; copy < COPIES; copy++) [[ name ]]_init(&agents[copy]);
            whole_state(true);
        } else {
            fail("the vectors are out of order");
        }
    }
    if (step != STEPS || !is_compared) fail("the vectors are cut short");
    if (has_next_word()) fail("the vectors go on after their end");
    fclose(vectors);
    printf_P(PSTR("PASS: %ld steps and the final state agree\n"), step);
    LEAVE(EXIT_SUCCESS);
}
