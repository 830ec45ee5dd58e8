[% import "c/shared.c" as shared with context %]
[% set wires_itself = not numbers.is_table and state.seen < numbers.calibration_steps %]
[[ shared.head() ]]
/* Rows and rewards are in 4,096ths of the unit of reward, shares in 65,536ths, and rates in 2^24ths. */
[[ shared.constants(constants) ]]
/* Each variable's number of discrete values; 0 if it is continuous. */
static const int16_t counts[OBSERVED] = [[ tables.counts | braces ]];

/* A trace, in 256ths, by its age. */
static const int16_t fades[TRACE_STEPS] = [[ tables.fades | braces ]];

#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 1 && FLT_EVAL_METHOD != 16
#error "This needs every operation rounded to a double; on x86, compile for SSE2."
#endif
[[ shared.reals() ]]
/* Halves go to the even neighbour. */
static int32_t nearest_whole(double value)
{
    const int32_t toward_zero = (int32_t)value;
    const double rest = value < 0 ? toward_zero - value : value - toward_zero;
    const bool away = rest > 0.5 || (rest >= 0.5 && toward_zero % 2 != 0);
    return !away ? toward_zero : value < 0 ? toward_zero - 1 : toward_zero + 1;
}

static double magnitude(double value)
{
    return value < 0 ? -value : value;
}

/* Rounded on its own, whatever the compiler's flags: a fused multiply-add would change the last bit. */
static double product(double left, double right)
{
    const volatile double result = left * right;
    return result;
}

[[ shared.random() ]]
[[ shared.clamp() ]]
[[ shared.shift_down() ]]
static int64_t shift_rounded(int64_t value, int places)
{
    return shift_down(value + (INT64_C(1) << (places - 1)), places);
}

/* ---- Calibration ---- */

/* At first, each variable's mean and mean absolute deviation. Later, the largest move of an idle one. */
static void measure([[ name ]]_agent *agent, const double *observation)
{
    const bool early = agent->seen < CALIBRATION_STEPS;
    if (early) agent->seen++;
    for (int variable = 0; variable < OBSERVED; variable++) {
        const double value = within(observation[variable], LARGEST);
        if (early) agent->middle[variable] += (value - agent->middle[variable]) / agent->seen;
        const double distance = magnitude(value - agent->middle[variable]);
        if (early) {
            agent->spread[variable] += (distance - agent->spread[variable]) / agent->seen;
            if (distance > 0) agent->idle[variable] = false;
        } else if (agent->idle[variable] && distance * LATE_SPREAD > agent->spread[variable]) {
            agent->spread[variable] = distance * LATE_SPREAD;
        }
    }
}

/* From 0 to POSITIONS: fine near a variable's middle, and coarse far out. */
static int32_t position_of(const [[ name ]]_agent *agent, const double *observation, int variable)
{
    const double value = within(observation[variable], LARGEST), spread = agent->spread[variable];
    if (counts[variable] != 0) return value < 0 ? 0 : (int32_t)within(value, counts[variable] - 1);
    const double away = value - agent->middle[variable];
    const double share = spread > 0 ? away / (magnitude(away) + product(spread, KNEE)) : 0;
    return (int32_t)((share + 1) * (POSITIONS / 2));
}

static double in_units(const [[ name ]]_agent *agent, double reward)
{
    return agent->rewarded != 0 ? reward / agent->reward_size * agent->rewarded : 0;
}

/* The unit is the mean size of the first rewards that are not 0. They also set every value's hopeful start. */
static void measure_reward([[ name ]]_agent *agent, double reward)
{
    if (magnitude(reward) > 0) agent->rewarded++;
    agent->reward_size += magnitude(reward);
    agent->reward_total += reward;
    if (reward > agent->reward_best) agent->reward_best = reward;
    if (agent->voted) return;
    agent->measured++;
    const double mean = in_units(agent, agent->reward_total > 0 ? agent->reward_total : 0) / agent->measured;
    const double best = agent->rewarded != 0 ? in_units(agent, agent->reward_best) : 1;
    const double hope = product(mean, HOPE_OF_MEAN) + product(best, HOPE_OF_BEST);
    agent->hope = (int32_t)within(hope * UNIT, LARGEST_WORTH);
}

/* ---- The layer of clustering columns ---- */

[% if numbers.is_table %]
/* The one column has a neuron for each state. */
static void find_winners([[ name ]]_agent *agent, const double *observation, bool learns, int16_t *winners)
{
    int32_t state = 0;
    for (int variable = 0; variable < OBSERVED; variable++)
        state = state * counts[variable] + position_of(agent, observation, variable);
    winners[0] = (int16_t)state;
    (void)learns;
}

[% else %]
[% if wires_itself %]
/* By the number of variables that moved, the variable, and the width that was drawn. */
static const int32_t gain_table[OBSERVED + 1][OBSERVED][WIDTHS] = [[ tables.gain_table | braces ]];

/* Each slot of each column takes one of the variables that have been dealt least often. */
static void deal([[ name ]]_agent *agent)
{
    int32_t uses[OBSERVED] = {0};
    int moving = 0;
    for (int variable = 0; variable < OBSERVED; variable++)
        if (!agent->idle[variable]) moving++;
    for (int32_t number = 0; number < COLUMNS * SLOTS; number++) {
        const int32_t column = number / SLOTS, slot = number % SLOTS, first = number * WIRING_DRAWS;
        if (slot == MOVING_SLOTS - 1 && column % NARROW_EVERY == NARROW_EVERY - 1) continue;
        int chosen = NONE, rank = 0;
        int32_t lowest = INT32_MAX;
        for (int variable = 0; variable < OBSERVED; variable++) {
            if (agent->idle[variable] != (slot >= MOVING_SLOTS)) continue;
            const int32_t order = uses[variable] * LOTS + random_below(agent->wiring_key, first + rank++, LOTS);
            if (order < lowest && agent->places[variable][column] == 0) {
                lowest = order;
                chosen = variable;
            }
        }
        if (chosen == NONE) continue;
        const int32_t width = random_below(agent->wiring_key, first + WIRING_DRAWS - 2, WIDTHS);
        agent->gains[chosen][column] = gain_table[moving][chosen][width];
        agent->offsets[chosen][column] = random_below(agent->wiring_key, first + WIRING_DRAWS - 1, 65536);
        agent->places[chosen][column] = INT32_C(1) << (INTERVAL_BITS * slot);
        uses[chosen]++;
    }
}

[% endif %]
/* How many spikes of one volley the other lacks. A pattern has a volley's interval numbers side by side. */
static int32_t missed_spikes(int32_t pattern, int32_t other)
{
    int32_t missed = 0;
    for (; pattern != other; pattern /= INTERVALS, other /= INTERVALS) {
        const int32_t difference = pattern % INTERVALS - other % INTERVALS;
        const int32_t apart = difference < 0 ? -difference : difference;
        missed += apart < HOT ? apart : HOT;
    }
    return missed;
}

/* The neuron that knows this volley; else a fresh one; else the one that shares most spikes with it. */
static int32_t winner_of(const [[ name ]]_agent *agent, int column, int32_t pattern)
{
    const int32_t filled = agent->filled[column];
    int32_t winner = 0, fewest = INT32_MAX;
    for (int32_t neuron = 0; neuron < filled; neuron++)
        if (agent->patterns[column][neuron] == pattern) return neuron;
    if (agent->learning && filled < NEURONS) return filled;
    for (int32_t neuron = 0; neuron < filled && fewest > 1; neuron++) {
        const int32_t missed = missed_spikes(pattern, agent->patterns[column][neuron]);
        if (missed < fewest) {
            fewest = missed;
            winner = neuron;
        }
    }
    return winner;
}

/* learns: whether a fresh winner keeps the volley. */
static void find_winners([[ name ]]_agent *agent, const double *observation, bool learns, int16_t *winners)
{
    int32_t positions[OBSERVED];
    for (int variable = 0; variable < OBSERVED; variable++)
        positions[variable] = position_of(agent, observation, variable);
    for (int column = 0; column < COLUMNS; column++) {
        int32_t pattern = 0;
        for (int variable = 0; variable < OBSERVED; variable++) {
            const int32_t scaled = positions[variable] * agent->gains[variable][column];
            pattern += ((scaled + agent->offsets[variable][column]) >> 16) * agent->places[variable][column];
        }
        winners[column] = (int16_t)winner_of(agent, column, pattern);
        if (learns && winners[column] == agent->filled[column])
            agent->patterns[column][agent->filled[column]++] = pattern;
    }
}

[% endif %]
/* ---- The vote ---- */

/* Times the number of columns. */
static int64_t worth_of(const [[ name ]]_agent *agent, const int16_t *winners, int action)
{
    int64_t worth = (int64_t)agent->hope * COLUMNS;
    for (int column = 0; column < COLUMNS; column++) {
        const int32_t *row = agent->rows[column][winners[column]];
        worth += (int64_t)row[0] + row[1 + action];
    }
    return worth;
}

/* count: gets the number of actions that share it. */
static int64_t best_worth(const [[ name ]]_agent *agent, const int16_t *winners, int32_t *count)
{
    int64_t best = INT64_MIN;
    *count = 0;
    for (int action = 0; action < ACTIONS; action++) {
        const int64_t worth = worth_of(agent, winners, action);
        *count = worth > best ? 1 : worth == best ? *count + 1 : *count;
        if (worth > best) best = worth;
    }
    return best;
}

static int64_t age_of(const [[ name ]]_agent *agent)
{
    return clamp(agent->steps / LEAST_EPISODE, 0, clamp(agent->episodes, 0, OLDEST));
}

static void end_traces([[ name ]]_agent *agent)
{
    for (int column = 0; column < COLUMNS; column++)
        for (int slot = 0; slot < TRACE_STEPS; slot++) agent->traced[column][slot] = NONE;
}

static int vote([[ name ]]_agent *agent, const int16_t *winners, int32_t lot)
{
    const int64_t halved = (int64_t)EXPLORATION_HALVES_AT * EXPLORATION_HALVES_AT, age = age_of(agent);
    const bool explores = agent->learning && lot < EXPLORATION * halved / (halved + age * age);
    int32_t count;
    const int64_t best = best_worth(agent, winners, &count);
    int32_t rank = random_below(agent->tie_key, 2 * agent->steps + 1, explores ? ACTIONS : count);
    int action = NONE;
    while (rank >= 0) {
        agent->worth = worth_of(agent, winners, ++action);
        if (explores || agent->worth == best) rank--;
    }
    if (agent->worth != best) end_traces(agent); /* what follows says nothing of the steps before */
    return action;
}

/* Only a row's latest win is traced. */
static void trace([[ name ]]_agent *agent, const int16_t *winners)
{
    const int latest = (int)(agent->steps++ % TRACE_STEPS);
    for (int column = 0; column < COLUMNS; column++) {
        for (int slot = 0; slot < TRACE_STEPS; slot++)
            if (agent->traced[column][slot] == winners[column]) agent->traced[column][slot] = NONE;
        agent->traced[column][latest] = winners[column];
    }
    agent->taken[latest] = agent->last_action;
}

static int64_t change_of(const [[ name ]]_agent *agent, int64_t error, int64_t first_rate)
{
    const int64_t rate = first_rate * RATES_HALVE_AT / (RATES_HALVE_AT + age_of(agent));
    return clamp(shift_rounded(error * rate, 24), -LARGEST_CHANGE, LARGEST_CHANGE);
}

/* Every traced row takes up the third factor, in its value and in the weight of the action then taken. */
static void broadcast([[ name ]]_agent *agent, int64_t error)
{
    const int64_t of_values = change_of(agent, error, VALUE_RATE), of_weights = change_of(agent, error, ACTION_RATE);
    for (int age = 0; age < TRACE_STEPS && fades[age] != 0; age++) {
        const int slot = (int)((agent->steps + TRACE_STEPS - 1 - age) % TRACE_STEPS);
        const int64_t of_value = shift_rounded(of_values * fades[age], 8);
        const int64_t of_weight = shift_rounded(of_weights * fades[age], 8);
        for (int column = 0; column < COLUMNS; column++) {
            if (agent->traced[column][slot] == NONE) continue;
            int32_t *row = agent->rows[column][agent->traced[column][slot]];
            row[0] = (int32_t)(row[0] + of_value);
            row[1 + agent->taken[slot]] = (int32_t)(row[1 + agent->taken[slot]] + of_weight);
        }
    }
}

/* ---- The agent ---- */

static void end_episode([[ name ]]_agent *agent)
{
    end_traces(agent);
    agent->last_action = 0;
}

[[ shared.init() ]]
int [[ name ]]_act([[ name ]]_agent *agent, const double *observation)
{
    const int32_t lot = random_below(agent->tie_key, 2 * agent->steps, 65536);
    int16_t winners[COLUMNS];
    agent->voted = agent->seen >= CALIBRATION_STEPS;
    if (agent->learning) measure(agent, observation);
    if (agent->voted) {
        find_winners(agent, observation, agent->learning, winners);
        agent->last_action = (int16_t)vote(agent, winners, lot);
    } else {
[% if wires_itself %]
        if (agent->seen == CALIBRATION_STEPS) deal(agent);
[% endif %]
        for (int column = 0; column < COLUMNS; column++) winners[column] = NONE;
        if (lot >= REPEATS) agent->last_action = (int16_t)random_below(agent->tie_key, 2 * agent->steps + 1, ACTIONS);
    }
    trace(agent, winners);
    return agent->last_action;
}

void [[ name ]]_learn([[ name ]]_agent *agent, const double *observation, double reward,
    bool terminated, bool truncated)
{
    if (agent->learning && (!agent->voted || agent->rewarded == 0)) measure_reward(agent, within(reward, LARGEST));
    if (agent->learning && agent->voted) {
        const int64_t limit = (int64_t)LARGEST_WORTH * COLUMNS;
        int64_t target = (int64_t)nearest_whole(within(in_units(agent, reward), LARGEST_REWARD) * UNIT) * COLUMNS;
        if (!terminated) {
            int16_t following[COLUMNS];
            int32_t count;
            find_winners(agent, observation, false, following);
            target += shift_rounded(best_worth(agent, following, &count) * DISCOUNT, 16);
        }
        broadcast(agent, clamp(target, -limit, limit) - agent->worth);
    }
    if (terminated || truncated) {
        if (agent->learning && agent->rewarded != 0) agent->episodes++;
        end_episode(agent);
    }
}
