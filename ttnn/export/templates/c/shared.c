[% macro head() %]
/* [[ title ]], exported by ttnn [[ version ]]. It acts and learns as the library does, bit for bit. */
#include "[[ name ]]_agent.h"

#include <float.h>
#include <limits.h>
#include <string.h>

[% for size in sizes %]
#define [[ size ]] [[ NAME ]]_[[ size ]]
[% endfor %]
[% if integers %]
#define IS_READING(value) ((value) >= -[[ NAME ]]_LARGEST_INPUT && (value) <= [[ NAME ]]_LARGEST_INPUT)
[% else %]
#define IS_READING(value) ((value) >= -DBL_MAX && (value) <= DBL_MAX)
[% endif %]
[% endmacro %]

[% macro constants(group) %]
[% for key, value in group.items() %]
#define [[ key | upper ]] [[ ("(%s)" if value < 0 else "%s") % (value | number) ]]
[% endfor %]
[% endmacro %]

[% macro random() %]
/* Output number `counter` of the SplitMix64 stream `key`. */
static inline int64_t random_bits(int64_t key, int64_t counter)
{
    uint64_t bits = (uint64_t)key + ((uint64_t)counter + 1) * UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (int64_t)(bits ^ (bits >> 31));
}

static inline int32_t random_below(int64_t key, int64_t counter, int32_t count)
{
    return (int32_t)((((uint64_t)random_bits(key, counter) >> 33) * (uint64_t)count) >> 31);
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
#error "This needs IEEE doubles of 64 bits, and no fast-math.[[ " Or compile with -D%s_NO_FLOAT." % NAME if has_intervals or integers else "" ]]"
#endif
[% endmacro %]

[% macro init() %]
[% set stored = state_fields | selectattr("values", "any") | list %]
[% for field in stored if field.sizes %]
static const [[ field.type ]] initial_[[ field.name ]][% for size in field.sizes %][[ "[" ~ size ~ "]" ]][% endfor %] = [[ field.values | braces ]];

[% endfor %]
void [[ name ]]_init([[ name ]]_agent *agent)
{
    memset(agent, 0, sizeof *agent);
[% for field in stored %]
[% if field.sizes %]
    memcpy(agent->[[ field.name ]], initial_[[ field.name ]], sizeof agent->[[ field.name ]]);
[% else %]
    agent->[[ field.name ]] = [[ field.values | braces ]];
[% endif %]
[% endfor %]
    agent->learning = [[ "false" if frozen else "true" ]];
}

int [[ name ]]_status([[ name ]]_agent *agent)
{
    const int status = agent->status;
    agent->status = 0;
    return status;
}
[% if not frozen %]

void [[ name ]]_set_learning([[ name ]]_agent *agent, bool learning)
{
    agent->learning = learning;
}

/* "TTNN", the version, this agent's fingerprint, and a directory of the fields that follow. */
static const uint8_t header[] = [[ header | braces ]];

#define FIELD(member) {offsetof([[ name ]]_agent, member), sizeof ((const [[ name ]]_agent *)0)->member}
static const struct {
    size_t start, size;
} saved[] = {
[% for field in state_fields %]
    FIELD([[ field.name ]]),
[% endfor %]
};

static uint32_t crc32_of(uint32_t crc, const uint8_t *bytes, size_t count)
{
    crc = ~crc;
    for (size_t at = 0; at < count; at++) {
        crc ^= bytes[at];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
    }
    return ~crc;
}

bool [[ name ]]_save(const [[ name ]]_agent *agent, [[ name ]]_writer writer, void *context)
{
    uint32_t crc = crc32_of(0, header, sizeof header);
    if (!writer(context, header, sizeof header)) return false;
    for (size_t field = 0; field < sizeof saved / sizeof *saved; field++) {
        const uint8_t *bytes = (const uint8_t *)agent + saved[field].start;
        crc = crc32_of(crc, bytes, saved[field].size);
        if (!writer(context, bytes, saved[field].size)) return false;
    }
    return writer(context, &crc, sizeof crc);
}

bool [[ name ]]_load([[ name ]]_agent *agent, const void *state, size_t size)
{
    const uint8_t *bytes = (const uint8_t *)state;
    uint32_t crc;
    if (size != [[ NAME ]]_SAVED_BYTES || memcmp(bytes, header, sizeof header) != 0) return false;
    memcpy(&crc, bytes + size - sizeof crc, sizeof crc);
    if (crc != crc32_of(0, bytes, size - sizeof crc)) return false;
    bytes += sizeof header;
    for (size_t field = 0; field < sizeof saved / sizeof *saved; bytes += saved[field++].size)
        memcpy((uint8_t *)agent + saved[field].start, bytes, saved[field].size);
[% if not has_intervals %]
    agent->looked = 0;
[% endif %]
    return true;
}
[% endif %]
[% endmacro %]
