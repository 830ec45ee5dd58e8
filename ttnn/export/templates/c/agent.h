/* [[ title ]], exported by ttnn [[ version ]]. README.md says how to use it. */
#ifndef [[ NAME ]]_AGENT_H
#define [[ NAME ]]_AGENT_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

[% for size, value in sizes.items() %]
#define [[ NAME ]]_[[ size ]] [[ value ]]
[% endfor %]

/* All of one agent's state. It holds no pointers, so a plain copy saves or clones it. */
typedef struct {
[% for field in fields %]
    [[ field.type ]] [[ field.name ]][% for size in field.sizes %][[ "[" ~ NAME ~ "_" ~ size ~ "]" ]][% endfor %]; /* [[ field.meaning ]] */
[% endfor %]
    bool learning;
} [[ name ]]_agent;

/* Sets the exported state. Learning is on. */
void [[ name ]]_init([[ name ]]_agent *agent);

/* With learning off, no weight changes. */
void [[ name ]]_set_learning([[ name ]]_agent *agent, bool learning);

[% if has_intervals %]
#ifndef [[ NAME ]]_NO_FLOAT
[% endif %]
/* Takes [[ NAME ]]_OBSERVED numbers, and returns an action from 0 to [[ NAME ]]_ACTIONS - 1. */
int [[ name ]]_act([[ name ]]_agent *agent, const double *observation);

/* Call it after every action, with what followed, and before any reset of the task. */
void [[ name ]]_learn([[ name ]]_agent *agent, const double *observation, double reward,
    bool terminated, bool truncated);
[% if has_intervals %]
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
