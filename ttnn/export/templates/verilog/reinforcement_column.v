// The paper's R-TNN: from a cluster id to an action, and learning from a broadcast reward.
module [[ name ]]_reinforcement_column #(
    parameter ROWS = 16,
    parameter ACTIONS = 2,
    parameter THRESHOLD = 2,
    parameter BITS = 12,
    parameter MAX = 2048,
    parameter REWARD_POTENTIATION = 384,
    parameter REWARD_DEPRESSION = 384,
    parameter REWARD_WINDOW = 2,
    parameter PUNISHMENT_POTENTIATION = 384,
    parameter PUNISHMENT_DEPRESSION = 384,
    parameter PUNISHMENT_WINDOW = 16,
    parameter WEIGHTS_FILE = "[[ name ]]_action_weights.hex"  // row by row, a word for each action
) (
    input  wire clock,
    input  wire reset,
    input  wire [ROWS-1:0] cluster_id,  // one-hot, or 0
    input  wire act,
    input  wire [30:0] draw,
    input  wire reward,
    input  wire punish,
    input  wire forget,
    output reg  [ACTIONS-1:0] action,  // one-hot, from the cycle after `act`
    output reg  drew
);
    localparam COUNT_BITS = $clog2(ACTIONS + 1);
    localparam [BITS:0] ROUND_UP = 255, LEAST = THRESHOLD[BITS:0];

    reg [BITS-1:0] from_file[0:ROWS*ACTIONS-1];
    initial $readmemh(WEIGHTS_FILE, from_file);

    wire [ROWS*ACTIONS*BITS-1:0] weights;
    reg  [ACTIONS-1:0] chosen;

    genvar number, each;
    generate
        for (number = 0; number < ROWS; number = number + 1) begin : rows
            wire [ACTIONS*BITS-1:0] start_weights;
            for (each = 0; each < ACTIONS; each = each + 1) begin : actions
                assign start_weights[each * BITS +: BITS] = from_file[number * ACTIONS + each];
            end
            [[ name ]]_action_row #(
                .ACTIONS(ACTIONS), .BITS(BITS), .MAX(MAX),
                .REWARD_POTENTIATION(REWARD_POTENTIATION), .REWARD_DEPRESSION(REWARD_DEPRESSION),
                .PUNISHMENT_POTENTIATION(PUNISHMENT_POTENTIATION), .PUNISHMENT_DEPRESSION(PUNISHMENT_DEPRESSION),
                .REWARD_WINDOW(REWARD_WINDOW), .PUNISHMENT_WINDOW(PUNISHMENT_WINDOW)
            ) row (
                .clock(clock), .reset(reset), .start_weights(start_weights), .act(act),
                .spiked(cluster_id[number]), .action(chosen), .reward(reward), .punish(punish), .forget(forget),
                .weights(weights[number * ACTIONS * BITS +: ACTIONS * BITS])
            );
        end
    endgenerate

    function [BITS:0] whole(input [BITS-1:0] weight);
        whole = ({1'b0, weight} + ROUND_UP) >> 8;
    endfunction

    // The candidates: the actions of the highest integer weight, or all if that is below the threshold.
    reg [ACTIONS*BITS-1:0] spiking_row;
    reg [BITS:0] best;
    reg [ACTIONS-1:0] candidates;
    reg [COUNT_BITS-1:0] count;

    always @* begin : find_candidates
        integer i;
        spiking_row = 0;
        for (i = 0; i < ROWS; i = i + 1)
            if (cluster_id[i]) spiking_row = spiking_row | weights[i * ACTIONS * BITS +: ACTIONS * BITS];
        best = 0;
        for (i = 0; i < ACTIONS; i = i + 1)
            if (whole(spiking_row[i * BITS +: BITS]) > best) best = whole(spiking_row[i * BITS +: BITS]);
        count = 0;
        for (i = 0; i < ACTIONS; i = i + 1) begin
            candidates[i] = best < LEAST || whole(spiking_row[i * BITS +: BITS]) == best;
            if (candidates[i]) count = count + 1'b1;
        end
    end

    // Among several, the draw picks one, which is then held while steps stay undecided.
    reg  [ACTIONS-1:0] held;
    wire undecided = count > 1;
    wire keep = |(held & candidates);
    wire [COUNT_BITS+30:0] scaled = {{COUNT_BITS{1'b0}}, draw} * {31'd0, count};

    always @* begin : choose
        integer i;
        reg [COUNT_BITS-1:0] rank;
        rank = 0;
        for (i = 0; i < ACTIONS; i = i + 1) begin
            chosen[i] = keep ? held[i] : candidates[i] && scaled >> 31 == {31'd0, rank};
            if (candidates[i]) rank = rank + 1'b1;
        end
    end

    always @(posedge clock)
        if (reset || forget) begin
            held <= 0;
            action <= 0;
            drew <= 1'b0;
        end else if (act) begin
            held <= undecided ? chosen : {ACTIONS{1'b0}};
            action <= chosen;
            drew <= undecided && !keep;
        end
endmodule
