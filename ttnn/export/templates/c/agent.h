/* [[ title ]], exported by ttnn [[ version ]]. README.md says how to use it. */
#ifndef [[ NAME ]]_AGENT_H
#define [[ NAME ]]_AGENT_H

#include <float.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

[% if has_no_float %]
#if DBL_MANT_DIG != 53 && !defined([[ NAME ]]_NO_FLOAT) /* as on an AVR, whose doubles have 32 bits */
#define [[ NAME ]]_NO_FLOAT
#endif

[% endif %]
#ifdef __cplusplus
extern "C" {
#endif

[% for size, value in sizes.items() %]
#define [[ NAME ]]_[[ size ]] [[ value ]]
[% endfor %]
[% if is_control %]
#ifndef [[ NAME ]]_INPUT_SCALE /* what stands for 1 in a whole-number input: a power of two, up to 2^[[ input_bits ]] */
#define [[ NAME ]]_INPUT_SCALE 4096
#endif
[% elif integers %]
#define [[ NAME ]]_INPUT_SCALE [[ "%d" % numbers.input_scale if numbers.input_scale % 1 == 0 else numbers.input_scale | number ]]
#define [[ NAME ]]_LARGEST_INPUT [[ largest_input ]]
[% endif %]
#define [[ NAME ]]_BAD_READING 1
#define [[ NAME ]]_BAD_REWARD 2
[% if kind == "own" %]
#define [[ NAME ]]_FAULT 4 /* the agent's own code has stopped where Python would raise an exception */
[% elif is_voting %]
#define [[ NAME ]]_EMPTY_MASK [[ misuses.EMPTY_MASK ]] /* a mask allowed no action, and so was ignored */
#define [[ NAME ]]_MISSING_MASK [[ misuses.MISSING_MASK ]] /* it has learned under masks, and acted without one */
#define [[ NAME ]]_MISSING_LEARN [[ misuses.MISSING_LEARN ]] /* it relies on its memory, and acted twice with no learn between */
#define [[ NAME ]]_MISSING_ACT [[ misuses.MISSING_ACT ]] /* learn came with no act before it, and taught nothing */
[% endif %]

/* All of one agent's state. It holds no pointers, so a plain copy saves or clones it. */
typedef struct {
[% for field in fields %]
    [[ field.type ]] [[ field.name ]][[ "[%d]" % field.size if field.size else "" ]]; /* [[ field.meaning ]] */
[% endfor %]
[% if not has_intervals %]
[% if forbidding.size %]
    bool forbidden[ [[- NAME ]]_ACTIONS]; /* by set_mask */
[% endif %]
    uint8_t looked; /* whether the winners are still those of the observations */
[% endif %]
    uint8_t status;
    bool learning;
} [[ name ]]_agent;

/* Sets the exported state.[[ "" if frozen else " Learning is on." ]] */
void [[ name ]]_init([[ name ]]_agent *agent);

/* The flags of what was wrong with any input since the last call of this, or 0. */
int [[ name ]]_status([[ name ]]_agent *agent);

[% if not frozen %]
/* With learning off, no weight changes. */
void [[ name ]]_set_learning([[ name ]]_agent *agent, bool learning);

/* Hands [[ NAME ]]_SAVED_BYTES bytes to your writer, piece by piece. False if the writer returns false. */
#define [[ NAME ]]_SAVED_BYTES [[ saved_bytes ]]
typedef bool (*[[ name ]]_writer)(void *context, const void *bytes, size_t count);
bool [[ name ]]_save(const [[ name ]]_agent *agent, [[ name ]]_writer writer, void *context);

/* Call it after init. For a damaged state, or that of another agent, it returns false and changes nothing. */
bool [[ name ]]_load([[ name ]]_agent *agent, const void *state, size_t size);

[% endif %]
[% if is_voting %]
/* From now on, only the actions whose flag is true; NULL allows all. The heads' flags lie side by side. */
void [[ name ]]_set_mask([[ name ]]_agent *agent, const bool *allowed);

[% if text_values %]
/* The input that stands for a text, which is given in UTF-8. */
uint16_t [[ name ]]_text_input(const char *text);

[% endif %]
[% endif %]
[% if is_voting or is_control %]
/* One head's part of the last action. `act` returns that of head 0. */
int [[ name ]]_choice(const [[ name ]]_agent *agent, int head);

[% endif %]
[% if is_control %]
/* Between act and learn: the plant was given this choice instead, such as by an interlock. */
void [[ name ]]_applied([[ name ]]_agent *agent, int head, int choice);

[% endif %]
[% if has_intervals or integers %]
#ifndef [[ NAME ]]_NO_FLOAT
[% endif %]
[% if is_control %]
/* A head's choice in the task's units. Choices run evenly from its lower bound to its upper one. */
double [[ name ]]_action(const [[ name ]]_agent *agent, int head);

[% endif %]
/* Takes [[ NAME ]]_OBSERVED numbers, and returns an action from 0 to [[ NAME ]]_ACTIONS - 1. */
int [[ name ]]_act([[ name ]]_agent *agent, const double *observation);

/* Call it after every action, with what followed, and before any reset of the task. */
void [[ name ]]_learn([[ name ]]_agent *agent, const double *observation, double reward,
    bool terminated, bool truncated);
[% if integers %]
#endif

/* The same without floating point. Rewards and continuous inputs are times [[ NAME ]]_INPUT_SCALE. */
int [[ name ]]_act_integers([[ name ]]_agent *agent, const int32_t *observation);
void [[ name ]]_learn_integers([[ name ]]_agent *agent, const int32_t *observation, int32_t reward,
    bool terminated, bool truncated);
[% elif has_intervals %]
#endif

/* The same without floating point: [[ NAME ]]_VARIABLES interval numbers from 0, and the reward in 65,536ths. */
int [[ name ]]_act_intervals([[ name ]]_agent *agent, const uint16_t *intervals);
void [[ name ]]_learn_intervals([[ name ]]_agent *agent, const uint16_t *intervals, int32_t reward,
    bool terminated, bool truncated);
[% endif %]

#ifdef __cplusplus
}
#endif

#endif
