[% import "c/shared.c" as shared with context %]
[% set clusters = "threshold" in numbers %]
[% set learns = clusters and not frozen %]
[% set critic = "discount" in numbers and not frozen %]
[% set weights = "" if frozen else "agent->" %]
[[ shared.head() ]]
/* Weights and their rates are in 256ths, rewards and values in 65,536ths. */
#define NONE (-1) /* no neuron, or no action */
#define SIGNAL_LIMIT INT32_C([[ 32767 * 65536 ]])
#define LONG_AGO [[ long_ago ]] /* the age of a row that has not spiked in this episode */
#define INPUTS [[ numbers.variables ]][% if feeds_back %] /* the last is the previous action */[% endif +%]
[[ shared.constants(constants) ]]
static const uint16_t interval_counts[INPUTS] = [[ tables.sizes | braces ]];
[% if clusters %]
static const int32_t first_lines[INPUTS] = [[ tables.first_lines | braces ]];
static const uint8_t line_strides[INPUTS] = [[ tables.strides | braces ]];
[% endif %]
[% for table in constant_tables %]
static const [[ table.type ]] [[ table.name ]][% for size in table.sizes %][[ "[" ~ size ~ "]" ]][% endfor %] = [[ table.values | braces ]];
[% endfor %]

[[ shared.random() ]]
[% if learns %]
[[ shared.clamp() ]]
[% endif %]
[% if critic %]
[[ shared.shift_down() ]]
[% endif %]
/* The whole weight that inference uses. */
static int32_t whole(int16_t weight)
{
    return (weight + INT32_C(255)) >> 8;
}

static int32_t interval_of(const [[ name ]]_agent *agent, const uint16_t *intervals, int input)
{
[% if feeds_back %]
    if (input == VARIABLES) return agent->last_action;
[% else %]
    (void)agent;
[% endif %]
    return intervals[input] < interval_counts[input] ? intervals[input] : interval_counts[input] - 1;
}

[% if clusters %]
/* ---- The clustering column ---- */

/* The volley: each input spikes on HOT adjacent lines, from the one that this finds. */
static void encode(const [[ name ]]_agent *agent, const uint16_t *intervals, int32_t *volley)
{
    for (int input = 0; input < INPUTS; input++)
        volley[input] = first_lines[input] + interval_of(agent, intervals, input) * line_strides[input];
}

/* Each synapse's response is a ramp up to its weight. Small weights start a time unit later. */
static int32_t potential(const [[ name ]]_agent *agent, const int32_t *volley, int neuron, int32_t time)
{
    int32_t sum = 0;
[% if frozen %]
    (void)agent;
[% endif %]
    for (int input = 0; input < INPUTS; input++) {
        for (int32_t line = volley[input]; line < volley[input] + HOT; line++) {
            const int32_t weight = whole([[ weights ]]cluster_weights[line][neuron]);
            const int32_t ramp = weight > SLOW_UP_TO ? time + 1 : time;
            sum += weight < ramp ? weight : ramp;
        }
    }
    return sum;
}

/* The earliest spike wins, then the higher potential, then the lower index. */
static int winner_of(const [[ name ]]_agent *agent, const int32_t *volley)
{
    int winner = NONE;
    for (int32_t time = (THRESHOLD - 1) / (INPUTS * HOT); time < TIME_UNITS && winner == NONE; time++) {
        int32_t to_beat = THRESHOLD - 1;
        for (int neuron = 0; neuron < ROWS; neuron++) {
            const int32_t reached = potential(agent, volley, neuron, time);
            if (reached > to_beat) {
                to_beat = reached;
                winner = neuron;
            }
        }
    }
    return winner;
}

[% endif %]
[% if learns %]
static void change_synapse(int16_t *weight, int32_t change)
{
    *weight = (int16_t)clamp(*weight + change, 0, CLUSTER_MAX);
}

static void stdp([[ name ]]_agent *agent, const int32_t *volley, int winner)
{
    int input = 0;
    for (int32_t line = 0; line < LINES; line++) {
        if (input + 1 < INPUTS && line == first_lines[input + 1]) input++;
        const bool spiked = line >= volley[input] && line < volley[input] + HOT;
        if (winner != NONE) change_synapse(&agent->cluster_weights[line][winner], spiked ? CAPTURE : -BACKOFF);
[% if numbers.search %]
        for (int neuron = 0; spiked && neuron < ROWS; neuron++)
            if (neuron != winner) change_synapse(&agent->cluster_weights[line][neuron], SEARCH);
[% endif %]
    }
}

[% endif %]
/* ---- The reinforcement column ---- */

/* The highest whole weight acts. Otherwise the action is drawn, and kept while steps stay undecided. */
static int choose([[ name ]]_agent *agent, int32_t row)
{
    int32_t best = 0, count = 0;
    for (int action = 0; row != NONE && action < ACTIONS; action++) {
        const int32_t strength = whole([[ weights ]]action_weights[row][action]);
        count = strength > best ? 1 : strength == best ? count + 1 : count;
        if (strength > best) best = strength;
    }
    const bool any = best < ACTION_THRESHOLD;
    if (any) count = ACTIONS;
    if (count > 1 && agent->held != NONE && (any || whole([[ weights ]]action_weights[row][agent->held]) == best))
        return agent->held;

    int32_t rank = count > 1 ? random_below(agent->tie_key, agent->draws++, count) : 0;
    int action = NONE;
    while (rank >= 0) {
        action++;
        if (any || whole([[ weights ]]action_weights[row][action]) == best) rank--;
    }
    agent->held = (int16_t)(count > 1 ? action : NONE);
    return action;
}

[% if learns %]
/* A rate that falls linearly to nothing over a window of steps. */
static int64_t faded(int32_t rate, int32_t window, int32_t age)
{
    return age < window ? (window - age) * rate / window : 0;
}

/* The three-factor rule. A reward favours the actions that were taken, and a punishment the others. */
static void reinforce([[ name ]]_agent *agent, int64_t signal)
{
    const bool rewarded = signal > 0;
    const int32_t window = rewarded ? REWARD_WINDOW : PUNISHMENT_WINDOW;
    const int64_t size = clamp(rewarded ? signal : -signal, 0, SIGNAL_LIMIT);
    const int32_t rises[2] = {PUNISHMENT_POTENTIATION, REWARD_POTENTIATION};
    const int32_t falls[2] = {PUNISHMENT_DEPRESSION, REWARD_DEPRESSION};
    for (int row = 0; size != 0 && row < ROWS; row++) {
        if (agent->age[row] >= window) continue;
        const int64_t rise = (faded(rises[rewarded], window, agent->age[row]) * size) >> 16;
        const int64_t fall = (faded(falls[rewarded], window, agent->age[row]) * size) >> 16;
        for (int action = 0; action < ACTIONS; action++) {
            int16_t *weight = &agent->action_weights[row][action];
            const bool favoured = (action == agent->taken[row]) == rewarded;
            *weight = (int16_t)clamp(favoured ? *weight + rise : *weight - fall, 0, ACTION_MAX);
        }
    }
}

[% endif %]
[% if critic %]
/* ---- The critic ---- */

static int64_t prediction(const [[ name ]]_agent *agent, int row)
{
    return row == NONE ? INITIAL_VALUE : agent->predictions[row];
}

/* Moves the recent predictions by their error, and returns that as the third factor. */
static int64_t criticise([[ name ]]_agent *agent, const uint16_t *intervals, int32_t reward, bool terminated)
{
    int64_t error = clamp(reward, -SIGNAL_LIMIT, SIGNAL_LIMIT) - prediction(agent, agent->cluster);
    if (!terminated) {
        int32_t volley[INPUTS];
        encode(agent, intervals, volley);
        error += shift_down(prediction(agent, winner_of(agent, volley)) * DISCOUNT, 16);
    }
    for (int row = 0; row < ROWS; row++) {
        const int64_t change = shift_down(faded(VALUE_RATE, VALUE_WINDOW, agent->age[row]) * error, 16);
        agent->predictions[row] = (int32_t)clamp(agent->predictions[row] + change, -SIGNAL_LIMIT, SIGNAL_LIMIT);
    }
    return shift_down(error * GAIN, 8);
}

[% endif %]
/* ---- The agent ---- */

/* No credit crosses episodes. */
static void end_episode([[ name ]]_agent *agent)
{
[% if learns %]
    for (int row = 0; row < ROWS; row++) {
        agent->age[row] = LONG_AGO;
        agent->taken[row] = NONE;
    }
[% endif %]
[% if critic %]
    agent->cluster = NONE;
[% endif %]
    agent->held = NONE;
    agent->last_action = 0;
}

[[ shared.init() ]]
int [[ name ]]_act_intervals([[ name ]]_agent *agent, const uint16_t *intervals)
{
[% if clusters %]
    int32_t volley[INPUTS];
    encode(agent, intervals, volley);
    const int winner = winner_of(agent, volley);
    agent->last_action = (int16_t)choose(agent, winner);
[% if learns %]
    if (agent->learning) stdp(agent, volley, winner);
    for (int row = 0; row < ROWS; row++)
        if (agent->age[row] < LONG_AGO) agent->age[row]++;
    if (winner != NONE) {
        agent->age[winner] = 0;
        agent->taken[winner] = agent->last_action;
    }
[% endif %]
[% if critic %]
    agent->cluster = (int16_t)winner;
[% endif %]
[% else %]
    int32_t row = 0;
    for (int input = 0; input < INPUTS; input++)
        row = row * interval_counts[input] + interval_of(agent, intervals, input);
    agent->last_action = (int16_t)choose(agent, row);
[% endif %]
    return agent->last_action;
}

void [[ name ]]_learn_intervals([[ name ]]_agent *agent, const uint16_t *intervals, int32_t reward,
    bool terminated, bool truncated)
{
[% if critic %]
    if (agent->learning) reinforce(agent, criticise(agent, intervals, reward, terminated));
[% elif learns %]
    (void)intervals;
    if (agent->learning) reinforce(agent, reward);
[% else %]
    (void)intervals;
    (void)reward; /* these weights never change */
[% endif %]
    if (terminated || truncated) end_episode(agent);
}

#ifndef [[ NAME ]]_NO_FLOAT
[[ shared.reals() ]]
/* The nearest 65,536th, with halves to the even one. Reading the bits spares the soft-float routines. */
static int32_t to_fixed(double reward)
{
    const double limited = !IS_READING(reward) ? 0 : reward > 32767 ? 32767 : reward < -32767 ? -32767 : reward;
    uint64_t bits;
    memcpy(&bits, &limited, sizeof bits);
    const int places = 1075 - 16 - (int)(bits >> 52 & 0x7FF); /* of the significand, that are dropped */
    if (places > 54) return 0;
    const uint64_t hidden_bit = UINT64_C(1) << 52, significand = (bits & (hidden_bit - 1)) | hidden_bit;
    const uint64_t under_half = (UINT64_C(1) << (places - 1)) - 1, odd = significand >> places & 1;
    const int32_t size = (int32_t)((significand + under_half + odd) >> places);
    return limited < 0 ? -size : size;
}

/* An interval includes its lower edge. NaN falls into the first. */
static void find_intervals([[ name ]]_agent *agent, const double *observation, uint16_t *intervals)
{
    static const uint8_t columns[VARIABLES] = [[ tables.columns[:sizes.VARIABLES] | braces ]];
    static const double edges[] = [[ tables.edges | braces ]];
    const double *edge = edges;
    for (int variable = 0; variable < VARIABLES; variable++) {
        if (!IS_READING(observation[columns[variable]])) agent->status |= [[ NAME ]]_BAD_READING;
        intervals[variable] = 0;
        for (int count = 1; count < interval_counts[variable]; count++)
            if (observation[columns[variable]] >= *edge++) intervals[variable]++;
    }
}

int [[ name ]]_act([[ name ]]_agent *agent, const double *observation)
{
    uint16_t intervals[VARIABLES];
    find_intervals(agent, observation, intervals);
    return [[ name ]]_act_intervals(agent, intervals);
}

void [[ name ]]_learn([[ name ]]_agent *agent, const double *observation, double reward,
    bool terminated, bool truncated)
{
    uint16_t intervals[VARIABLES];
    find_intervals(agent, observation, intervals);
    if (!IS_READING(reward)) agent->status |= [[ NAME ]]_BAD_REWARD;
    [[ name ]]_learn_intervals(agent, intervals, to_fixed(reward), terminated, truncated);
}
#endif
