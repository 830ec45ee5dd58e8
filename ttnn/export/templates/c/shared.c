[% macro head() %]
/* [[ title ]], exported by ttnn [[ version ]]. It acts and learns as the library does, bit for bit. */
#include "[[ name ]]_agent.h"

#include <float.h>
#include <string.h>

[% for size in sizes %]
#define [[ size ]] [[ NAME ]]_[[ size ]]
[% endfor %]
#define NONE (-1) /* no neuron, or no action */
[% endmacro %]

[% macro constants(group) %]
[% for key, value in group.items() %]
#define [[ key | upper ]] [[ value | number ]]
[% endfor %]
[% endmacro %]

[% macro random() %]
/* A whole number below `count`, from output number `counter` of the SplitMix64 stream `key`. */
static int32_t random_below(int64_t key, int64_t counter, int32_t count)
{
    uint64_t bits = (uint64_t)key + ((uint64_t)counter + 1) * UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (int32_t)((((bits ^ (bits >> 31)) >> 33) * (uint64_t)count) >> 31);
}
[% endmacro %]

[% macro clamp() %]
static int64_t clamp(int64_t value, int64_t low, int64_t high)
{
    return value < low ? low : value > high ? high : value;
}
[% endmacro %]

[% macro shift_down() %]
/* Rounds toward minus infinity, which C leaves open for a negative value. */
static int64_t shift_down(int64_t value, int places)
{
    return value < 0 ? ~(~value >> places) : value >> places;
}
[% endmacro %]

[% macro reals() %]
#if DBL_MANT_DIG != 53 || defined(__FAST_MATH__)
#error "This needs IEEE doubles of 64 bits, and no fast-math."
#endif

/* NaN counts as 0. */
static double within(double value, double limit)
{
    return value > limit ? limit : value >= -limit ? value : value < 0 ? -limit : 0;
}
[% endmacro %]

[% macro init() %]
[% for field in fields if field.sizes and field.is_stored %]
static const [[ field.type ]] start_[[ field.name ]][% for size in field.sizes %][[ "[" ~ size ~ "]" ]][% endfor %] = [[ field.values | braces ]];

[% endfor %]
void [[ name ]]_init([[ name ]]_agent *agent)
{
    memset(agent, 0, sizeof *agent);
[% for field in fields if field.is_stored %]
[% if field.sizes %]
    memcpy(agent->[[ field.name ]], start_[[ field.name ]], sizeof start_[[ field.name ]]);
[% else %]
    agent->[[ field.name ]] = [[ field.values | braces ]];
[% endif %]
[% endfor %]
    agent->learning = true;
    end_episode(agent);
}

void [[ name ]]_set_learning([[ name ]]_agent *agent, bool learning)
{
    agent->learning = learning;
}
[% endmacro %]
