static void take_in([[ name ]]_agent *agent, const uint16_t *intervals)
{
    for (int variable = 0; variable < VARIABLES; variable++) agent->observations[variable] = intervals[variable];
    [[ calls.look ]];
}

int [[ name ]]_act_intervals([[ name ]]_agent *agent, const uint16_t *intervals)
{
    take_in(agent, intervals);
    return (int)[[ calls.act ]];
}

void [[ name ]]_learn_intervals([[ name ]]_agent *agent, const uint16_t *intervals, int32_t reward,
    bool terminated, bool truncated)
{
    const int32_t end = terminated ? 1 : truncated ? 0 : -1;
    take_in(agent, intervals);
    [[ calls.learn ]];
}

#ifndef [[ NAME ]]_NO_FLOAT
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
    static const int32_t columns[VARIABLES] = [[ tables.columns[:sizes.VARIABLES] | braces ]];
    static const uint16_t interval_counts[VARIABLES] = [[ tables.sizes[:sizes.VARIABLES] | braces ]];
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
