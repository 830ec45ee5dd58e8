/* Starts a program on QEMU's mps2-an385, a Cortex-M3, and counts the instructions of act and learn. */
#include <stdio.h>
#include <stdlib.h>

#include "[[ name ]]_agent.h"

#define SYSTICK ((volatile uint32_t *)0xE000E010) /* control, reload, current value */
#define TICK_MASK 0xFFFFFFu
#define INSTRUCTIONS_PER_TICK 40u /* the clock has 25 MHz, and -icount gives an instruction 1 ns */

void _start(void);

static uint64_t ticks, steps;
static uint32_t acting, worst;

static void fault(void)
{
    puts("FAIL: a processor fault");
    _Exit(EXIT_FAILURE);
}

__attribute__((section(".vectors"), used)) static void (*const vector_table[])(void) = {
    (void (*)(void))0x20400000, _start, fault, fault};

static void report(void)
{
    if (steps == 0) return;
    printf("state: %lu bytes\n", (unsigned long)sizeof([[ name ]]_agent));
    printf("instructions a step: %lu\n", (unsigned long)(ticks * INSTRUCTIONS_PER_TICK / steps));
    printf("in the worst step: %lu\n", (unsigned long)(worst * INSTRUCTIONS_PER_TICK));
}

__attribute__((constructor)) static void start_clock(void)
{
    SYSTICK[1] = TICK_MASK;
    SYSTICK[0] = 5; /* on, from the processor's clock */
    atexit(report);
}
[% for ending, type in [("", "double"), ("_integers", "int32_t")][:1 + integers] %]
[% set act, learn = name ~ "_act" ~ ending, name ~ "_learn" ~ ending %]

int __real_[[ act ]]([[ name ]]_agent *agent, const [[ type ]] *observation);
void __real_[[ learn ]]([[ name ]]_agent *agent, const [[ type ]] *observation, [[ type ]] reward,
    bool terminated, bool truncated);

int __wrap_[[ act ]]([[ name ]]_agent *agent, const [[ type ]] *observation)
{
    const uint32_t before = SYSTICK[2];
    const int action = __real_[[ act ]](agent, observation);
    acting = (before - SYSTICK[2]) & TICK_MASK;
    return action;
}

void __wrap_[[ learn ]]([[ name ]]_agent *agent, const [[ type ]] *observation, [[ type ]] reward,
    bool terminated, bool truncated)
{
    const uint32_t before = SYSTICK[2];
    __real_[[ learn ]](agent, observation, reward, terminated, truncated);
    const uint32_t both = acting + ((before - SYSTICK[2]) & TICK_MASK);
    if (both > worst) worst = both;
    ticks += both;
    steps++;
}
[% endfor %]
