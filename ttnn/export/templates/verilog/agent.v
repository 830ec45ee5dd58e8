// [[ title ]], exported by ttnn [[ version ]]. README.md has the handshake.
// Weights and their rates are in 256ths.
module [[ name ]]_agent #(
[% for key, value in constants.items() %]
    parameter [[ key | upper ]] = [[ value ]],
[% endfor %]
    parameter CLUSTER_WEIGHTS_FILE = "[[ name ]]_cluster_weights.hex",
    parameter ACTION_WEIGHTS_FILE = "[[ name ]]_action_weights.hex"
) (
    input  wire clock,
    input  wire reset,  // synchronous; loads the weights of the files
    input  wire learning,

    output wire ready,
    input  wire start,
[% for variable in variables %]
    input  wire [ [[- variable.bits - 1 ]]:0] interval_[[ loop.index0 ]],
[% endfor %]
    input  wire [30:0] draw,  // random bits, taken with the intervals

    output wire action_valid,
    output reg  [$clog2(ACTIONS)-1:0] action,
    output wire drew,  // this action used the draw

    input  wire reward_valid,
    input  wire signed [1:0] reward,  // -1, 0 or 1
    input  wire episode_end
);
    localparam LINES = [[ numbers.lines ]], SPIKES = [[ numbers.spikes ]];
    localparam CLUSTER_BITS = $clog2(CLUSTER_MAX + 1), ACTION_BITS = $clog2(ACTION_MAX + 1);
    localparam POTENTIAL_BITS = $clog2(SPIKES * TIME_UNITS + 2);
    localparam [7:0] LAST_TIME_UNIT = TIME_UNITS[7:0] - 8'd1;
    localparam [1:0] IDLE = 0, INTEGRATING = 1, ACTING = 2, AWAITING_REWARD = 3;

    reg  [1:0] phase;
    reg  [7:0] time_unit;
    reg  [30:0] taken_draw;
    reg  [LINES-1:0] volley;
    wire [LINES-1:0] encoded;
    wire [NEURONS-1:0] cluster_id;
    wire [ACTIONS-1:0] one_hot_action;

    assign ready = phase == IDLE;
    assign action_valid = phase == AWAITING_REWARD;
    wire answered = action_valid && reward_valid;

    always @(posedge clock) begin
        time_unit <= phase == INTEGRATING && time_unit != LAST_TIME_UNIT ? time_unit + 8'd1 : 8'd0;
        if (ready && start) begin
            volley <= encoded;
            taken_draw <= draw;
        end
        if (reset) phase <= IDLE;
        else case (phase)
            IDLE: if (start) phase <= INTEGRATING;
            INTEGRATING: if (time_unit == LAST_TIME_UNIT) phase <= ACTING;
            ACTING: phase <= AWAITING_REWARD;
            AWAITING_REWARD: if (reward_valid) phase <= IDLE;
        endcase
    end

[% for variable in variables %]
    [[ name ]]_encoder #(
        .INTERVALS([[ variable.size ]]), .HOT([[ numbers.hot ]]), .STRIDE([[ variable.stride ]]), .INTERVAL_BITS([[ variable.bits ]])
    ) encoder_[[ loop.index0 ]] (
        .interval(interval_[[ loop.index0 ]]), .volley(encoded[ [[- variable.last_line ]]:[[ variable.first_line ]]])
    );

[% endfor %]
    [[ name ]]_clustering_column #(
        .LINES(LINES), .NEURONS(NEURONS), .POTENTIAL_BITS(POTENTIAL_BITS), .THRESHOLD(THRESHOLD),
        .BITS(CLUSTER_BITS), .MAX(CLUSTER_MAX), .SLOW_UP_TO(SLOW_UP_TO),
        .CAPTURE(CAPTURE), .BACKOFF(BACKOFF), .SEARCH(SEARCH), .WEIGHTS_FILE(CLUSTER_WEIGHTS_FILE)
    ) clustering (
        .clock(clock), .reset(reset), .volley(volley), .clear(ready), .integrate(phase == INTEGRATING),
        .time_unit(time_unit), .update(phase == ACTING && learning), .cluster_id(cluster_id)
    );

    [[ name ]]_reinforcement_column #(
        .ROWS(NEURONS), .ACTIONS(ACTIONS), .THRESHOLD(ACTION_THRESHOLD), .BITS(ACTION_BITS), .MAX(ACTION_MAX),
        .REWARD_POTENTIATION(REWARD_POTENTIATION), .REWARD_DEPRESSION(REWARD_DEPRESSION),
        .PUNISHMENT_POTENTIATION(PUNISHMENT_POTENTIATION), .PUNISHMENT_DEPRESSION(PUNISHMENT_DEPRESSION),
        .REWARD_WINDOW(REWARD_WINDOW), .PUNISHMENT_WINDOW(PUNISHMENT_WINDOW), .WEIGHTS_FILE(ACTION_WEIGHTS_FILE)
    ) reinforcement (
        .clock(clock), .reset(reset), .cluster_id(cluster_id), .act(phase == ACTING), .draw(taken_draw),
        .reward(answered && learning && reward > 2'sd0), .punish(answered && learning && reward < 2'sd0),
        .forget(answered && episode_end), .action(one_hot_action), .drew(drew)
    );

    always @* begin : number_the_action
        integer i;
        action = 0;
        for (i = 0; i < ACTIONS; i = i + 1)
            if (one_hot_action[i]) action = i[$clog2(ACTIONS)-1:0];
    end
endmodule
