[% if not frozen or (not has_intervals and text_values) %]
static uint32_t crc32_of(uint32_t crc, const uint8_t *bytes, size_t count)
{
    crc = ~crc;
    for (size_t at = 0; at < count; at++) {
        crc ^= bytes[at];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
    }
    return ~crc;
}

[% endif %]
[% set stored = state_fields | selectattr("values", "any") | list %]
[% for field in stored if field.size %]
static const [[ field.type ]] initial_[[ field.name ]][] PROGMEM = [[ field.values | braces ]];

[% endfor %]
void [[ name ]]_init([[ name ]]_agent *agent)
{
    memset(agent, 0, sizeof *agent);
[% for field in stored %]
[% if field.size %]
    memcpy_P(agent->[[ field.name ]], initial_[[ field.name ]], sizeof agent->[[ field.name ]]);
[% else %]
    agent->[[ field.name ]] = [[ field.values | braces ]];
[% endif %]
[% endfor %]
    agent->learning = [[ "false" if frozen else "true" ]];
}

int [[ name ]]_status([[ name ]]_agent *agent)
{
[% if not is_voting %]
    const int status = agent->status;
[% else %]
    const int status = agent->status | agent->misuses;
    agent->misuses = 0;
[% endif %]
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
