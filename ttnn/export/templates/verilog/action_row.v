// One cluster id's action weights, in 256ths, with their trace and the three-factor rule.
module [[ name ]]_action_row #(
    parameter ACTIONS = 2,
    parameter BITS = 12,
    parameter MAX = 2048,
    parameter REWARD_POTENTIATION = 384,
    parameter REWARD_DEPRESSION = 384,
    parameter REWARD_WINDOW = 2,
    parameter PUNISHMENT_POTENTIATION = 384,
    parameter PUNISHMENT_DEPRESSION = 384,
    parameter PUNISHMENT_WINDOW = 16
) (
    input  wire clock,
    input  wire reset,
    input  wire [ACTIONS*BITS-1:0] start_weights,
    input  wire act,
    input  wire spiked,
    input  wire [ACTIONS-1:0] action,  // one-hot
    input  wire reward,
    input  wire punish,
    input  wire forget,
    output reg  [ACTIONS*BITS-1:0] weights
);
    localparam WINDOW = REWARD_WINDOW > PUNISHMENT_WINDOW ? REWARD_WINDOW : PUNISHMENT_WINDOW;
    localparam AGE_BITS = $clog2(WINDOW + 1);
    localparam [AGE_BITS-1:0] LONG_AGO = WINDOW[AGE_BITS-1:0];
    localparam [BITS:0] TOP = MAX[BITS:0];

    // A table, by age, of a rate that falls linearly to nothing over its window.
    function [(WINDOW+1)*BITS-1:0] faded(input integer rate, input integer window);
        integer steps, left;
        begin
            faded = 0;
            for (steps = 0; steps < window; steps = steps + 1) begin
                left = (window - steps) * rate / window;
                faded[steps * BITS +: BITS] = left > MAX ? TOP[BITS-1:0] : left[BITS-1:0];
            end
        end
    endfunction

    localparam [(WINDOW+1)*BITS-1:0]
        REWARD_RISES = faded(REWARD_POTENTIATION, REWARD_WINDOW),
        REWARD_FALLS = faded(REWARD_DEPRESSION, REWARD_WINDOW),
        PUNISHMENT_RISES = faded(PUNISHMENT_POTENTIATION, PUNISHMENT_WINDOW),
        PUNISHMENT_FALLS = faded(PUNISHMENT_DEPRESSION, PUNISHMENT_WINDOW);

    reg [AGE_BITS-1:0] age;  // steps since this row spiked
    reg [ACTIONS-1:0] taken;  // the action of that step
    wire [BITS-1:0] rise = reward ? REWARD_RISES[age * BITS +: BITS] : PUNISHMENT_RISES[age * BITS +: BITS];
    wire [BITS-1:0] fall = reward ? REWARD_FALLS[age * BITS +: BITS] : PUNISHMENT_FALLS[age * BITS +: BITS];

    always @(posedge clock)
        if (reset || forget) begin
            age <= LONG_AGO;
            taken <= 0;
        end else if (act && spiked) begin
            age <= 0;
            taken <= action;
        end else if (act && age != LONG_AGO) begin
            age <= age + 1'b1;
        end

    // A reward favours the action that was taken, and a punishment the others.
    wire [ACTIONS*BITS-1:0] learned;
    genvar each;
    generate
        for (each = 0; each < ACTIONS; each = each + 1) begin : synapses
            wire [BITS:0] wide = {1'b0, weights[each * BITS +: BITS]};
            wire [BITS:0] raised = wide + {1'b0, rise};
            wire [BITS:0] lowered = wide - {1'b0, fall};  // its top bit is the borrow
            assign learned[each * BITS +: BITS] = taken[each] == reward
                ? (raised > TOP ? TOP[BITS-1:0] : raised[BITS-1:0])
                : (lowered[BITS] ? {BITS{1'b0}} : lowered[BITS-1:0]);
        end
    endgenerate

    always @(posedge clock)
        if (reset) weights <= start_weights;
        else if (reward || punish) weights <= learned;
endmodule
