[% set input_type = "int32_t" if integers else "double" %]
/* Each input's number of discrete values; 0 if it is continuous. */
static const int32_t input_counts[OBSERVED] = [[ input_counts | braces ]];

[% if kind == "own" %]
static void note_fault([[ name ]]_agent *agent)
{
    if (agent->kernel_fault) agent->status |= [[ NAME ]]_FAULT;
    agent->kernel_fault = 0;
}
[% elif forbidding.size %]
void [[ name ]]_set_mask([[ name ]]_agent *agent, const bool *allowed)
{
    for (int action = 0; action < ACTIONS; action++) agent->forbidden[action] = allowed != NULL && !allowed[action];
}

/* The inputs hold a mask too. Each rule has an action, an input, and the value of that which forbids it. */
static void combine_masks([[ name ]]_agent *agent)
{
[% for part in ("actions", "inputs", "values") %]
    TABLE int32_t [[ part ]][] = [[ forbidding[loop.index0] | braces ]];
[% endfor %]
    agent->is_masked = true;
    for (int action = 0; action < ACTIONS; action++) agent->allowed[action] = !agent->forbidden[action];
    for (int rule = 0; rule < [[ forbidding.shape[1] ]]; rule++)
        if (agent->observations[inputs[rule]] == values[rule] * [[ "(input_counts[inputs[rule]] ? 1 : %s_INPUT_SCALE)" % NAME if integers else "1.0" ]]) agent->allowed[actions[rule]] = false;
}
[% else %]
void [[ name ]]_set_mask([[ name ]]_agent *agent, const bool *allowed)
{
    agent->is_masked = allowed != NULL;
    for (int action = 0; allowed != NULL && action < ACTIONS; action++)
        agent->allowed[action] = allowed[action];
}
[% endif %]
[% if text_values %]

uint16_t [[ name ]]_text_input(const char *text)
{
    return (uint16_t)(crc32_of(0, (const uint8_t *)text, strlen(text)) % [[ text_values ]]);
}
[% endif %]

[% if is_voting %]
int [[ name ]]_choice(const [[ name ]]_agent *agent, int head)
{
    return head >= 0 && head < HEADS ? (int)agent->last_action[head] : 0;
}
[% endif %]

/* A bad reading leaves the last good one in its place. Looking again is needless if nothing has changed. */
static void take_in([[ name ]]_agent *agent, const [[ input_type ]] *observation)
{
    bool is_new = agent->looked != 1 + agent->learning;
    for (int input = 0; input < OBSERVED; input++) {
        const [[ input_type ]] value = observation[input];
        const bool is_good = input_counts[input] ? value >= 0 && value < input_counts[input] : IS_READING(value);
        if (!is_good) agent->status |= [[ NAME ]]_BAD_READING;
        if (is_good && value != agent->observations[input]) {
            agent->observations[input] = value;
            is_new = true;
        }
    }
    if (is_new) [[ calls.look ]];
[% if forbidding.size %]
    combine_masks(agent);
[% endif %]
    agent->looked = agent->learning ? 2 : 1;
}

int [[ name ]]_act[[ "_integers" * integers ]]([[ name ]]_agent *agent, const [[ input_type ]] *observation)
{
    take_in(agent, observation);
    agent->looked = 0;
[% if kind == "own" %]
    [[ calls.act ]];
    note_fault(agent);
    return (int)agent->last_action[0];
[% else %]
    return (int)[[ calls.act ]];
[% endif %]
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
[% if kind == "own" %]
    note_fault(agent);
[% endif %]
    if (end >= 0) agent->looked = 0;
}
[% if integers %]

#ifndef [[ NAME ]]_NO_FLOAT
[[ round_half_even ]]

static int32_t counted(double value, double scale)
{
    const double scaled = product(value, scale), most = [[ NAME ]]_LARGEST_INPUT;
    if (!(value >= -DBL_MAX && value <= DBL_MAX)) return INT32_MAX;
    return (int32_t)round_half_even_double(scaled < -most ? -most : scaled > most ? most : scaled);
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
