[% import "c/shared.c" as shared with context %]
[% set input_type = "int32_t" if integers else "double" %]
[% set last = "agent->last_action[head]" if numbers.heads > 1 else "agent->last_action" %]
[[ shared.head() ]]
#if INT_MAX < 2147483647 || (-1 >> 1) != -1
#error "This needs an int of 32 bits, and shifts that keep the sign."
#endif

#ifdef __GNUC__
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif

[[ shared.constants(constants) ]]
[% for table in constant_tables %]
static const [[ table.type ]] start_[[ table.name ]][] = [[ table.values | braces ]];
[% endfor %]

[% for bits in (32, 64) %]
[% set type = "int%d_t" % bits %]
INLINED [[ type ]] min_[[ bits ]]([[ type ]] left, [[ type ]] right) { return right < left ? right : left; }
INLINED [[ type ]] max_[[ bits ]]([[ type ]] left, [[ type ]] right) { return right > left ? right : left; }
INLINED [[ type ]] abs_[[ bits ]]([[ type ]] value) { return value < 0 ? -value : value; }
[% endfor %]
static inline int64_t floor_quotient(int64_t value, int64_t by) { return value / by - (value % by < 0); }
static inline int64_t floor_rest(int64_t value, int64_t by) { return value % by + (value % by < 0 ? by : 0); }
static inline int64_t wrapping_sum(int64_t left, int64_t right) { return (int64_t)((uint64_t)left + (uint64_t)right); }

[[ shared.random() ]]
[% if integers %]
#ifndef [[ NAME ]]_NO_FLOAT
[% endif %]
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 1 && FLT_EVAL_METHOD != 16
#error "This needs every operation rounded to a double; on x86, compile for SSE2."
#endif
[[ shared.reals() ]]
static inline double min_real(double left, double right) { return right < left ? right : left; }
static inline double max_real(double left, double right) { return right > left ? right : left; }
static inline double abs_real(double value) { return value < 0 ? -value : value; }

/* Rounded on its own, whatever the compiler's flags: a fused multiply-add would change the last bit. */
static inline double product(double left, double right)
{
    const volatile double result = left * right;
    return result;
}

/* Halves go to the even neighbour. */
static inline double nearest_whole(double value)
{
    const double no_fraction = value < 0 ? -4503599627370496.0 : 4503599627370496.0;
    const volatile double shifted = value + no_fraction;
    return abs_real(value) < 4503599627370496.0 ? shifted - no_fraction : value;
}
[% if integers %]
#endif
[% endif %]

/* ---- The learner, translated from ttnn's own for this agent's settings ---- */

[[ code ]]
/* ---- The entry points ---- */

/* Each input's number of discrete values; 0 if it is continuous. */
static const int32_t input_counts[OBSERVED] = [[ tables.input_counts | braces ]];

[[ shared.init() ]]
void [[ name ]]_set_mask([[ name ]]_agent *agent, const bool *allowed)
{
    agent->is_masked = allowed != NULL;
    for (int action = 0; allowed != NULL && action < ACTIONS; action++)
        agent->allowed[[ "[action]" if numbers.actions > 1 else "" ]] = allowed[action];
}

int [[ name ]]_choice(const [[ name ]]_agent *agent, int head)
{
    return head >= 0 && head < HEADS ? (int)[[ last ]] : 0;
}

/* A bad reading leaves the last good one in its place. Looking again is needless if nothing has changed. */
static void take_in([[ name ]]_agent *agent, const [[ input_type ]] *observation)
{
[% set kept = "agent->observations" ~ ("[input]" if numbers.observed > 1 else "") %]
    bool is_new = agent->looked != 1 + agent->learning;
    for (int input = 0; input < OBSERVED; input++) {
        const [[ input_type ]] value = observation[input];
        const bool is_good = input_counts[input] ? value >= 0 && value < input_counts[input] : IS_READING(value);
        if (!is_good) agent->status |= [[ NAME ]]_BAD_READING;
        if (is_good && value != [[ kept ]]) {
            [[ kept ]] = value;
            is_new = true;
        }
    }
[% if "(" in calls.look %]
    if (is_new) [[ calls.look ]];
[% else %]
    (void)is_new;
[% endif %]
    agent->looked = agent->learning ? 2 : 1;
}

int [[ name ]]_act[[ "_integers" * integers ]]([[ name ]]_agent *agent, const [[ input_type ]] *observation)
{
    take_in(agent, observation);
    agent->looked = 0;
    return (int)[[ calls.act ]];
}

void [[ name ]]_learn[[ "_integers" * integers ]]([[ name ]]_agent *agent, const [[ input_type ]] *observation, [[ input_type ]] reward,
    bool terminated, bool truncated)
{
    const int32_t end = terminated ? 1 : truncated ? 0 : -1;
    if (!IS_READING(reward)) {
        agent->status |= [[ NAME ]]_BAD_REWARD;
        reward = 0;
    }
    if (agent->learning) take_in(agent, observation);
    [[ calls.learn ]];
    if (end >= 0) agent->looked = 0;
}
[% if integers %]

#ifndef [[ NAME ]]_NO_FLOAT
static int32_t counted(double value, double scale)
{
    if (!(abs_real(value) <= DBL_MAX)) return INT32_MAX;
    return (int32_t)nearest_whole(min_real(max_real(product(value, scale), -[[ NAME ]]_LARGEST_INPUT), [[ NAME ]]_LARGEST_INPUT));
}

static void count_inputs(const double *observation, int32_t *inputs)
{
    for (int input = 0; input < OBSERVED; input++)
        inputs[input] = counted(observation[input], input_counts[input] ? 1 : [[ NAME ]]_INPUT_SCALE);
}

int [[ name ]]_act([[ name ]]_agent *agent, const double *observation)
{
    int32_t inputs[OBSERVED];
    count_inputs(observation, inputs);
    return [[ name ]]_act_integers(agent, inputs);
}

void [[ name ]]_learn([[ name ]]_agent *agent, const double *observation, double reward,
    bool terminated, bool truncated)
{
    int32_t inputs[OBSERVED];
    count_inputs(observation, inputs);
    [[ name ]]_learn_integers(agent, inputs, counted(reward, [[ NAME ]]_INPUT_SCALE), terminated, truncated);
}
#endif
[% endif %]
