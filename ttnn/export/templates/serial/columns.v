// [[ title ]], exported by ttnn [[ version ]]: one block RAM and one datapath. README.md has the handshake.
// Weights and their rates are in 256ths.
module [[ name ]]_agent #(
    parameter OWN_RANDOM = 0,  // 1: ignore `draw`, and use a generator of its own
    parameter MEMORY_FILE = "[[ name ]]_memory.hex"
) (
    input  wire clock,
    input  wire reset,  // synchronous; it ends the episode, and keeps the weights
    input  wire learning,

    output wire ready,
    input  wire start,
    input  wire [ [[- observation_bits - 1 ]]:0] observation,  // the interval numbers, the first one lowest
    input  wire [30:0] draw,

    output wire action_valid,
    output reg  [ [[- action_bits - 1 ]]:0] action,

    input  wire reward_valid,
    input  wire signed [1:0] reward,  // -1, 0 or 1
    input  wire terminated,
    input  wire truncated,

    input  wire [ [[- address_bits - 1 ]]:0] port_address,  // while it is ready; the data follows two edges later
    input  wire port_write,
    input  wire [15:0] port_data_in,
    output reg  [15:0] port_data_out
);
    localparam W = [[ address_bits ]], A = [[ action_bits ]];
    localparam [W-1:0] ONE = 1, LINES = [[ numbers.lines ]], NEURONS = [[ numbers.rows ]], ACTIONS = [[ numbers.actions ]];
    localparam [W-1:0] ACTION_WEIGHTS = [[ starts.action_weights ]], TRACES = [[ starts.traces ]], RATES = [[ starts.rates ]];
[% for key in "threshold slow_up_to cluster_max capture backoff search action_threshold action_max".split() %]
    localparam [15:0] [[ key | upper ]] = [[ constants[key] ]];
[% endfor %]
    localparam [7:0] LAST_TIME = [[ numbers.time_units - 1 ]];
    localparam [8:0] LONG_AGO = [[ window ]];  // a row's trace has its age, and above that its action
    localparam [3:0] IDLE = 0, INTEGRATE = 1, COMPARE = 2, STDP = 3, BEST = 4, CANDIDATES = 5, CHOOSE = 6,
        AGE = 7, AWAIT = 8, TRACE = 9, RISE = 10, FALL = 11, REINFORCE = 12, FORGET = 13;

    reg [15:0] memory[0:[[ depth - 1 ]]];
    initial $readmemh(MEMORY_FILE, memory);
    reg [W-1:0] address, write_address;
    reg [15:0] write_data;
    reg writes, waits;  // a word arrives in the cycle after the one that waits
    wire [15:0] word = port_data_out;
    always @(posedge clock) begin
        if (writes) memory[write_address] <= write_data;
        port_data_out <= memory[address];
    end

    reg [3:0] phase;
    reg [ [[- numbers.lines - 1 ]]:0] volley;  // it turns round, so that the present line is the lowest
    wire [ [[- numbers.lines - 1 ]]:0] encoded;
    reg [W-1:0] neuron, line, winner, winner_weights, row_weights;
    reg [7:0] time_unit, best;
    reg [15:0] body_potential, to_beat, rise, fall;
    reg [ [[- numbers.actions - 1 ]]:0] candidates;
    reg [A-1:0] held, taken;
    reg [A:0] count;
    reg [30:0] taken_draw;
    reg has_winner, is_held, is_rewarded, has_ended;

[% for variable in variables %]
    [[ name ]]_encoder #(
        .INTERVALS([[ variable.size ]]), .HOT([[ numbers.hot ]]), .STRIDE([[ variable.stride ]]), .INTERVAL_BITS([[ variable.bits ]])
    ) encoder_[[ loop.index0 ]] (
        .interval(observation[ [[- variables[:loop.index0] | sum("bits") ]] +: [[ variable.bits ]]]), .volley(encoded[ [[- variable.last_line ]]:[[ variable.first_line ]]])
    );

[% endfor %]
    wire [31:0] own_draw;
    [[ name ]]_random random (.clock(clock), .reset(reset), .bits(own_draw));

    wire [7:0] whole = word[15:8] + {7'd0, word[7:0] != 0};
    wire [7:0] ramp = time_unit + {7'd0, {8'd0, whole} > SLOW_UP_TO};
    wire is_last_line = line == LINES - ONE, is_last_neuron = neuron == NEURONS - ONE;
    wire is_last_action = line == ACTIONS - ONE, has_won = has_winner && neuron == winner;
    wire is_any = !has_winner || {8'd0, best} < ACTION_THRESHOLD;
    wire is_candidate = is_any || whole == best;
    wire [A+31:0] scaled = {{(A + 1){1'b0}}, taken_draw} * {31'd0, count};
    wire unused = &{scaled[A+31], scaled[30:0], own_draw[31]};

    // The one adder for all weights, which saturates at both ends.
    wire is_stdp = phase == STDP, rises = is_stdp ? volley[0] : (line[A-1:0] == taken) == is_rewarded;
    wire [15:0] amount = is_stdp ? (!rises ? BACKOFF : has_won ? CAPTURE : SEARCH) : rises ? rise : fall;
    wire [15:0] top = is_stdp ? CLUSTER_MAX : ACTION_MAX;
    wire [16:0] sum = rises ? {1'b0, word} + {1'b0, amount} : {1'b0, word} - {1'b0, amount};
    wire [15:0] changed = !rises && sum[16] ? 16'd0 : sum[15:0] > top ? top : sum[15:0];

    reg [A-1:0] drawn;
    always @* begin : pick_a_candidate
        integer each;
        reg [A-1:0] rank;
        rank = 0;
        drawn = 0;
        for (each = 0; each < [[ numbers.actions ]]; each = each + 1)
            if (candidates[each]) begin
                if (rank == scaled[A+30:31]) drawn = each[A-1:0];
                rank = rank + 1'b1;
            end
    end
    wire [A-1:0] chosen = is_held && candidates[held] ? held : drawn;

    assign ready = phase == IDLE;
    assign action_valid = phase == AWAIT && !waits;

    task read(input [W-1:0] from, input [3:0] next);
        {address, waits, phase} <= {from, 1'b1, next};
    endtask

    task write(input [15:0] data);
        {writes, write_address, write_data} <= {1'b1, address, data};
    endtask

    task next_synapse;
        begin
            volley <= volley >> 1 | volley << [[ numbers.lines - 1 ]];
            line <= is_last_line ? {W{1'b0}} : line + ONE;
        end
    endtask

    task next_row;
        begin
            neuron <= is_last_neuron ? {W{1'b0}} : neuron + ONE;
            row_weights <= row_weights + ACTIONS;
            if (!is_last_neuron) read(TRACES + neuron + ONE, TRACE);
            else if (has_ended) read(TRACES, FORGET);
            else phase <= IDLE;
        end
    endtask

    always @(posedge clock) begin
        {writes, waits} <= 2'b00;
        if (reset) begin
            {neuron, line} <= 0;
            read(TRACES, FORGET);
        end else if (!waits) case (phase)
            IDLE: if (start) begin
                volley <= encoded;
                taken_draw <= OWN_RANDOM != 0 ? own_draw[30:0] : draw;
                {time_unit, body_potential, has_winner, best, count} <= 0;
                to_beat <= THRESHOLD - 16'd1;
                {row_weights, winner_weights} <= {2{ACTION_WEIGHTS}};
                read(0, INTEGRATE);
            end else begin
                address <= port_address;
                {writes, write_address, write_data} <= {port_write, port_address, port_data_in};
            end
            INTEGRATE: begin
                if (volley[0]) body_potential <= body_potential + {8'd0, whole < ramp ? whole : ramp};
                next_synapse;
                read(address + ONE, is_last_line ? COMPARE : INTEGRATE);
            end
            // The earliest spike wins, then the higher potential, then the lower index.
            COMPARE: begin
                body_potential <= 0;
                if (body_potential > to_beat)
                    {has_winner, to_beat, winner, winner_weights} <= {1'b1, body_potential, neuron, row_weights};
                neuron <= is_last_neuron ? {W{1'b0}} : neuron + ONE;
                row_weights <= is_last_neuron ? ACTION_WEIGHTS : row_weights + ACTIONS;
                if (!is_last_neuron) phase <= INTEGRATE;
                else if (has_winner || body_potential > to_beat || time_unit == LAST_TIME) read(0, STDP);
                else begin
                    time_unit <= time_unit + 8'd1;
                    read(0, INTEGRATE);
                end
            end
            STDP: begin
                if (learning && (volley[0] || has_won)) write(changed);
                next_synapse;
                if (is_last_line) neuron <= is_last_neuron ? {W{1'b0}} : neuron + ONE;
                if (is_last_line && is_last_neuron) read(winner_weights, BEST);
                else read(address + ONE, STDP);
            end
            BEST: begin
                if (whole > best) best <= whole;
                line <= is_last_action ? {W{1'b0}} : line + ONE;
                if (is_last_action) read(winner_weights, CANDIDATES);
                else read(address + ONE, BEST);
            end
            CANDIDATES: begin
                candidates[line[A-1:0]] <= is_candidate;
                count <= count + {{A{1'b0}}, is_candidate};
                line <= is_last_action ? {W{1'b0}} : line + ONE;
                read(address + ONE, is_last_action ? CHOOSE : CANDIDATES);
            end
            // Among several, the draw picks one, which is then held while steps stay undecided.
            CHOOSE: begin
                {action, held, is_held} <= {chosen, chosen, count > 1};
                read(TRACES, AGE);
            end
            AGE: begin
                if (has_won) write({{(16 - A){1'b0}}, action} << 9);
                else if (word[8:0] != LONG_AGO) write(word + 16'd1);
                neuron <= is_last_neuron ? {W{1'b0}} : neuron + ONE;
                read(address + ONE, is_last_neuron ? AWAIT : AGE);
            end
            AWAIT: if (reward_valid) begin
                {is_rewarded, has_ended, row_weights} <= {reward > 2'sd0, terminated || truncated, ACTION_WEIGHTS};
                if (learning && reward != 2'sd0) read(TRACES, TRACE);
                else if (terminated || truncated) read(TRACES, FORGET);
                else phase <= IDLE;
            end
            // Each age has four rates: a punishment's rise and fall, and then a reward's.
            TRACE: begin
                taken <= word[9 +: A];
                if (word[8:0] == LONG_AGO) next_row;
                else read(RATES + {[[ "%d'd0, " % (address_bits - 11) if address_bits > 11 else "" ]]word[ [[- [address_bits - 3, 8] | min ]]:0], is_rewarded, 1'b0}, RISE);
            end
            RISE: begin
                rise <= word;
                read(address + ONE, FALL);
            end
            FALL: begin
                fall <= word;
                read(row_weights, REINFORCE);
            end
            // A reward favours the action that was taken, and a punishment the others.
            REINFORCE: begin
                write(changed);
                line <= is_last_action ? {W{1'b0}} : line + ONE;
                if (is_last_action) next_row;
                else read(address + ONE, REINFORCE);
            end
            default: begin  // FORGET: no credit crosses episodes
                write({7'd0, LONG_AGO});
                is_held <= 1'b0;
                neuron <= is_last_neuron ? {W{1'b0}} : neuron + ONE;
                if (is_last_neuron) phase <= IDLE;
                else read(address + ONE, FORGET);
            end
        endcase
    end
endmodule
