#define ONE (INT64_C(1) << [[ input_bits ]]) /* the learner counts inputs and rewards in such steps */
#define LARGEST INT64_C([[ largest_input ]])
#define NO_READING INT64_MAX

#if [[ NAME ]]_INPUT_SCALE < 1 || [[ NAME ]]_INPUT_SCALE > (1L << [[ input_bits ]]) || ([[ NAME ]]_INPUT_SCALE & ([[ NAME ]]_INPUT_SCALE - 1))
#error "[[ NAME ]]_INPUT_SCALE must be a power of two, from 1 to 2^[[ input_bits ]]."
#endif

/* Each input's number of discrete values; 0 if it is continuous. */
static const int32_t input_counts[OBSERVED] = [[ input_counts | braces ]];

int [[ name ]]_choice(const [[ name ]]_agent *agent, int head)
{
    return head >= 0 && head < HEADS ? (int)agent->last_action[head] : 0;
}

void [[ name ]]_applied([[ name ]]_agent *agent, int head, int choice)
{
    if (head < 0 || head >= HEADS || choice < 0 || choice >= ACTIONS) agent->status |= [[ NAME ]]_BAD_READING;
    else [[ calls.correct ]];
}

/* A bad reading leaves the last good one in its place. */
static void take_in([[ name ]]_agent *agent, int input, int64_t value)
{
    if (input_counts[input] ? value < 0 || value >= input_counts[input] * ONE : value == NO_READING) {
        agent->status |= [[ NAME ]]_BAD_READING;
    } else if (value != agent->observations[input]) {
        agent->observations[input] = value;
        agent->looked = 0;
    }
}

static int act_on_inputs([[ name ]]_agent *agent)
{
    if (!agent->looked) [[ calls.look ]];
    agent->looked = 0;
    return (int)[[ calls.act ]];
}

static void learn_from_inputs([[ name ]]_agent *agent, int64_t reward, bool terminated, bool truncated)
{
    const int32_t end = terminated ? 1 : truncated ? 0 : -1;
    if (reward == NO_READING) {
        agent->status |= [[ NAME ]]_BAD_REWARD;
        reward = 0;
    }
    if (agent->learning) [[ calls.look ]];
    agent->looked = agent->learning;
    [[ calls.learn ]];
}

static int64_t of_whole(int32_t value, bool is_category)
{
    const int64_t counted = value * (is_category ? ONE : ONE / [[ NAME ]]_INPUT_SCALE);
    return counted < -LARGEST ? -LARGEST : counted > LARGEST ? LARGEST : counted;
}

int [[ name ]]_act_integers([[ name ]]_agent *agent, const int32_t *observation)
{
    for (int input = 0; input < OBSERVED; input++) take_in(agent, input, of_whole(observation[input], input_counts[input] != 0));
    return act_on_inputs(agent);
}

void [[ name ]]_learn_integers([[ name ]]_agent *agent, const int32_t *observation, int32_t reward,
    bool terminated, bool truncated)
{
    for (int input = 0; input < OBSERVED; input++) take_in(agent, input, of_whole(observation[input], input_counts[input] != 0));
    learn_from_inputs(agent, of_whole(reward, false), terminated, truncated);
}

#ifndef [[ NAME ]]_NO_FLOAT
[[ round_half_even ]]

static int64_t of_real(double value)
{
    const double scaled = product(value, (double)ONE), most = (double)LARGEST;
    if (!IS_READING(value)) return NO_READING;
    return (int64_t)round_half_even_double(scaled < -most ? -most : scaled > most ? most : scaled);
}

int [[ name ]]_act([[ name ]]_agent *agent, const double *observation)
{
    for (int input = 0; input < OBSERVED; input++) take_in(agent, input, of_real(observation[input]));
    return act_on_inputs(agent);
}

void [[ name ]]_learn([[ name ]]_agent *agent, const double *observation, double reward,
    bool terminated, bool truncated)
{
    for (int input = 0; input < OBSERVED; input++) take_in(agent, input, of_real(observation[input]));
    learn_from_inputs(agent, of_real(reward), terminated, truncated);
}

double [[ name ]]_action(const [[ name ]]_agent *agent, int head)
{
    static const double lows[] = [[ lows | braces ]], highs[] = [[ highs | braces ]], steps[] = [[ steps_of | braces ]];
    const int choice = [[ name ]]_choice(agent, head);
    if (head < 0 || head >= HEADS) return 0;
    return choice == ACTIONS - 1 ? highs[head] : product(choice, steps[head]) + lows[head];
}
#endif
