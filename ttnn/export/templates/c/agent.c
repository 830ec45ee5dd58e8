/* [[ title ]], exported by ttnn [[ version ]]. It acts and learns as the library does, bit for bit. */
#include "[[ name ]]_agent.h"

#include <float.h>
#include <limits.h>
#include <string.h>

[% for size in sizes %]
#define [[ size ]] [[ NAME ]]_[[ size ]]
[% endfor %]
[% if integers and not is_control %]
#define IS_READING(value) ((value) >= -[[ NAME ]]_LARGEST_INPUT && (value) <= [[ NAME ]]_LARGEST_INPUT)
[% else %]
#define IS_READING(value) ((value) >= -DBL_MAX && (value) <= DBL_MAX)
[% endif %]

#if (-1 >> 1) != -1
#error "This needs shifts that keep the sign."
#endif

[% if takes_roots %]
double sqrt(double value); /* from the maths library, whose result IEEE 754 fixes */

[% endif %]
#define FUNCTION static
#if defined(__FLASH) && !defined(__STRICT_ANSI__) /* an AVR would else copy every table into its RAM */
#define TABLE static const __flash
#else
#define TABLE static const
#endif
#ifdef __AVR__
#include <avr/pgmspace.h>
#else
#define PROGMEM
#define memcpy_P memcpy
#endif
#ifdef __GNUC__
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif

[% if has_intervals or integers %]
#ifndef [[ NAME ]]_NO_FLOAT
[% endif %]
#if DBL_MANT_DIG != 53 || defined(__FAST_MATH__)
#error "This needs IEEE doubles of 64 bits, and no fast-math.[[ " Or compile with -D%s_NO_FLOAT." % NAME if has_intervals or integers else "" ]]"
#endif
[% if not has_intervals %]
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 1 && FLT_EVAL_METHOD != 16
#error "This needs every operation rounded to a double; on x86, compile for SSE2."
#endif

/* Rounded on its own, whatever the compiler's flags: a fused multiply-add would change the last bit. */
static inline double product(double left, double right)
{
    const volatile double result = left * right;
    return result;
}
[% endif %]
[% if has_intervals or integers %]
#endif
[% endif %]

/* ---- The learner, translated from ttnn's own kernel for this agent's settings ---- */

[[ code ]]
/* ---- The entry points ---- */

[% include "c/state.c" %]

[% include "c/intervals.c" if has_intervals else "c/control.c" if is_control else "c/readings.c" %]
