// [[ title ]], exported by ttnn [[ version ]]: two RAMs and one multiplier. README.md has the handshake.
module [[ name ]]_agent #(
    parameter OWN_RANDOM = 0,  // 1: ignore `lot` and `draw`, and use a generator of its own
    parameter MEMORY_FILE = "[[ name ]]_memory.hex"
) (
    input  wire clock,
    input  wire reset,  // synchronous; it ends the episode, and keeps what was learned
    input  wire erase,  // with reset: it forgets all of that too
    input  wire learning,

    output wire ready,
    input  wire start,
    input  wire [ [[- observation_bits - 1 ]]:0] observation,  // 24 bits each, the first one lowest; keep it while the agent is busy
    input  wire [15:0] lot,  // random bits: whether to explore
    input  wire [30:0] draw,  // and which action to take

    output wire action_valid,
    output reg  [ [[- action_bits - 1 ]]:0] action,

    input  wire reward_valid,  // with the next observation; keep that and the reward too
    input  wire signed [23:0] reward,
    input  wire terminated,
    input  wire truncated,

    input  wire [16:0] port_address,  // while it is ready; the data follows two edges later
    input  wire port_write,
    input  wire [31:0] port_data_in,
    output wire [31:0] port_data_out
);
    localparam A = [[ action_bits ]];
    localparam [15:0] ACTIONS = [[ numbers.actions ]], INPUTS = [[ numbers.observed ]], COLUMNS = [[ numbers.columns ]], NEURONS = [[ numbers.neurons ]];
    localparam [15:0] ROW_WORDS = ACTIONS + 2, MARK = ACTIONS + 1, RING = COLUMNS * NEURONS * ROW_WORDS;
    localparam [15:0] CALIBRATION_STEPS = [[ numbers.calibration_steps ]], REPEATS = [[ constants.repeats ]];
    localparam [ [[- numbers.observed - 1 ]]:0] IS_DISCRETE = [[ numbers.observed ]]'b[[ constants.is_discrete ]];
[% for key, value in starts.items() %]
    localparam [15:0] [[ key | upper ]] = [[ value ]];
[% endfor %]
[% for key, value in constants.wide.items() %]
    localparam signed [31:0] [[ key | upper ]] = [[ value ]];
[% endfor %]
[% set phases = "IDLE ERASE ROUND CLAMP SHIFT MIDDLE SPREAD MEASURE CLAMPED DEVIATION NEW_SPREAD MOVE NEW_MIDDLE DIVIDE WIRE SOURCE POSITION OFFSET INTERVAL PATTERN NEURON WINNER RELEASE LISTED MARKED RELEASED CLEAR BEGIN ROW_OF TRACE_IT LIST_IT RATE TAKEN CREDIT OWED PAY PAID SUM_ROW SUM ADD BEST COUNT PICK CHOSEN AWAIT UNIT LENGTH SCALE SCALED REWARD HOPE TOTAL HOPED FUTURE TARGET ERROR FIRST_RATE CHANGE CHANGED FADE FADED ADD_CREDIT FINISH".split() %]
    localparam [6:0]
[% for row in phases | batch(7) %]
        [% for phase in row %][[ phase ]] = [[ phases.index(phase) ]][[ ";" if phase == phases[-1] else "," if loop.last else ", " ]][% endfor +%]
[% endfor %]

    // The large RAM has each neuron's row and mark, and then the ring of traced rows. No bitstream fills it.
    (* ram_style = "huge" *) reg [15:0] rows[0:[[ row_depth - 1 ]]];
    reg [15:0] row_base, row_offset, row_data, entry;
    wire [15:0] row_address = row_base + row_offset;
    reg row_writes, writes, waits;  // a word arrives in the cycle after the one that waits
    always @(posedge clock)
        if (row_writes) rows[row_address[ [[- (row_depth - 1).bit_length() - 1 ]]:0]] <= row_data;
        else entry <= rows[row_address[ [[- (row_depth - 1).bit_length() - 1 ]]:0]];

    // The small one has the calibration, the wiring, the tables of rates, and each step's credit.
    reg signed [31:0] memory[0:[[ depth - 1 ]]];
    initial $readmemh(MEMORY_FILE, memory);
    reg [15:0] base, offset;
    wire [15:0] address = base + offset;
    reg signed [31:0] data, word;
    always @(posedge clock)
        if (writes) memory[address[ [[- (depth - 1).bit_length() - 1 ]]:0]] <= data;
        else word <= memory[address[ [[- (depth - 1).bit_length() - 1 ]]:0]];

    reg [15:0] seen = [[ state.seen ]], hope = [[ state.hope ]];
    reg signed [31:0] total = [[ state.reward_total ]];
    reg [4:0] size = [[ state.reward_size ]], slot = [[ state.steps % 32 ]];
    reg rewarded = [[ state.rewarded ]], was_frozen = 0;
    reg [31:0] is_listed = 0;  // for each slot of the ring
    wire [31:0] scalar = offset[1] ? (offset[0] ? {21'd0, slot, rewarded, size} : total) : {16'd0, offset[0] ? hope : seen};
    assign port_data_out = !port_address[16] ? {16'd0, entry} : offset < MIDDLES ? scalar : word;

    reg [6:0] phase, after_release, after_pay, after_arithmetic;
    reg [15:0] place, column, row, mark, taken_lot, count;
    reg [4:0] released, last_released, age, places;
    reg [1:0] rounding;
    reg [3:0] wire_number;
    reg [30:0] taken_draw;
    reg [32:0] rest, divisor;
    reg [10:0] share;
    reg signed [31:0] left, right, pattern, novelty, value, best, worth, wanted;
    reg signed [31:0] away, distance, limit;  // the accumulator, its size a cycle later, and its limit
    reg signed [63:0] product;
    reg signed [31:0] sums[0:[[ 2 ** action_bits - 1 ]]];
    reg [8:0] rate;
    reg voted, learns, is_answer, has_ended, is_final, pays, is_weight, explores;

    wire [31:0] own_draw;
    [[ name ]]_random random (.clock(clock), .reset(reset), .bits(own_draw));

    function signed [31:0] wide(input [15:0] number);
        wide = {16'd0, number};
    endfunction

    function [31:0] hash_place(input [1:0] number);
        hash_place = number[1] ? (number[0] ? 32'd[[ tables.places[3] ]] : 32'd[[ tables.places[2] ]]) : number[0] ? 32'd[[ tables.places[1] ]] : 32'd[[ tables.places[0] ]];
    endfunction

    localparam [1:0] BY_8 = 0, BY_14 = 1, BY_16 = 2, BY_24 = 3;  // bits that are rounded off a product
    wire [32:0] halves = rounding[1] ? (rounding[0] ? product[55:23] : product[47:15]) : rounding[0] ? product[45:13] : product[39:7];
    wire signed [31:0] weight = {{16{entry[15]}}, entry};
    always @(posedge clock) begin
        product <= left * right;
        distance <= away < 0 ? -away : away;
    end

    reg [23:0] reading;
    reg is_discrete;
    always @* begin : pick_an_input
        integer each;
        {reading, is_discrete} = 0;
        for (each = 0; each < [[ numbers.observed ]]; each = each + 1)
            if (place == each[15:0]) {reading, is_discrete} = {observation[24 * each +: 24], IS_DISCRETE[each]};
    end
    reg [4:0] slowness;  // two less than the bit length of the steps seen, from 0 to 8
    always @* begin : count_bits
        integer each;
        slowness = 0;
        for (each = 2; each < 16; each = each + 1) if (seen[each]) slowness = each < 9 ? each[4:0] - 5'd1 : 5'd8;
    end
    wire [33:0] reduced = {rest, 1'b0} - {1'b0, divisor};
    wire [15:0] listed = RING + {11'd0, released} * COLUMNS, next_place = place + 1, next_column = column + 1;
    wire signed [31:0] sum = sums[place[A-1:0]], moved = word + away;
    wire signed [31:0] summed = (is_weight ? sum : value) + (phase == PAY ? away : phase == ADD ? wide(hope) : weight);
    wire signed [31:0] action_value = value + (is_answer ? best : sum);
    wire is_last_column = column == COLUMNS - 1, is_last_action = place == ACTIONS - 1;
    wire is_candidate = explores || sum == best;
    wire unused = &{product[63:56], row_address, address, mark[15], mark[6:5], own_draw[0]};

    assign ready = phase == IDLE;
    assign action_valid = phase == AWAIT && !waits;

    task read(input [15:0] table_start, input [15:0] index, input [6:0] next);
        {base, offset, waits, phase} <= {table_start, index, 1'b1, next};
    endtask

    task write(input [15:0] table_start, input [15:0] index, input [31:0] number, input [6:0] next);
        {base, offset, data, writes, phase} <= {table_start, index, number, 1'b1, next};
    endtask

    task read_row(input [15:0] first, input [15:0] index, input [6:0] next);
        {row_base, row_offset, waits, phase} <= {first, index, 1'b1, next};
    endtask

    task write_row(input [15:0] first, input [15:0] index, input [15:0] number, input [6:0] next);
        {row_base, row_offset, row_data, row_writes, phase} <= {first, index, number, 1'b1, next};
    endtask

    task multiply(input [31:0] first, input [31:0] second, input [6:0] next);
        {left, right, waits, phase} <= {first, second, 1'b1, next};
    endtask

    // These three leave their result in the accumulator.
    task scale(input [31:0] first, input [31:0] second, input [1:0] bits, input [6:0] next);
        {left, right, rounding, waits, phase, after_arithmetic} <= {first, second, bits, 1'b1, ROUND, next};
    endtask

    task clamp(input [31:0] number, input [31:0] largest, input [6:0] next);
        {away, limit, waits, phase, after_arithmetic} <= {number, largest, 1'b1, CLAMP, next};
    endtask

    task shift_down(input [31:0] number, input [4:0] bits, input [6:0] next);
        {away, places, phase, after_arithmetic} <= {number, bits, SHIFT, next};
    endtask

    // Pays the rows that are still traced in these slots of the ring.
    task release_slots(input [4:0] first, input [4:0] last, input [6:0] next);
        {released, last_released, after_release, column, phase} <= {first, last, next, 16'd0, RELEASE};
    endtask

    // Works out what the row with this mark is owed, and adds it to the row or else to the sums.
    task settle(input to_the_row, input [6:0] next);
        begin
            {mark, pays, after_pay, is_weight} <= {entry, to_the_row, next, 1'b0};
            if (entry[7] || !to_the_row) read(ROW_RATES, {9'd0, entry[14:8]}, RATE);
            else phase <= next;
        end
    endtask

    task next_input(input [15:0] table_start, input [31:0] number);
        begin
            write(table_start, place, number, place != INPUTS - 1 ? MIDDLE : voted ? WIRE : CHOSEN);
            place <= place != INPUTS - 1 ? next_place : 0;
            {column, wire_number, pattern} <= 0;
        end
    endtask

    task start_sums;
        begin : clear
            integer each;
            for (each = 0; each < [[ 2 ** action_bits ]]; each = each + 1) sums[each] <= 0;
            {column, value, novelty} <= 0;
            read(WINNERS, 0, SUM_ROW);
        end
    endtask

    always @(posedge clock) begin
        {row_writes, writes, waits} <= 0;
        if (reset) begin
            {action, place} <= 0;
            if (erase) phase <= ERASE;
            else release_slots(0, 31, IDLE);
        end else if (!waits) case (phase)
            ERASE: begin
                {seen, hope, total, size, rewarded, slot, was_frozen} <= 0;
                is_listed <= 0;
                if (place < WIRES) write(0, place, 0, ERASE);
                write_row(0, place, 0, ERASE);
                place <= next_place;
                if (place == RING - 1) release_slots(0, 31, IDLE);
            end
            IDLE: if (start) begin
                {voted, learns, is_answer, place} <= {seen == CALIBRATION_STEPS, learning, 1'b0, 16'd0};
                taken_lot <= OWN_RANDOM != 0 ? own_draw[31:16] : lot;
                taken_draw <= OWN_RANDOM != 0 ? {own_draw[15:1], 16'd0} : draw;
                if (seen != CALIBRATION_STEPS && learning) seen <= seen + 1;
                phase <= seen == CALIBRATION_STEPS || learning ? MIDDLE : CHOSEN;
            end else begin
                {row_base, row_offset, row_data, row_writes} <= {16'd0, port_address[15:0], port_data_in[15:0], port_write && !port_address[16]};
                {base, offset, data, writes} <= {16'd0, port_address[15:0], port_data_in, port_write && port_address[16]};
                if (port_write && port_address == 17'h10000) seen <= port_data_in[15:0];
                if (port_write && port_address == 17'h10001) hope <= port_data_in[15:0];
                if (port_write && port_address == 17'h10002) total <= port_data_in;
                if (port_write && port_address == 17'h10003) {slot, rewarded, size} <= port_data_in[10:0];
            end
            ROUND: {away, phase} <= {halves[32:1] + {31'd0, halves[0]}, after_arithmetic};
            CLAMP: begin
                if (distance > limit) away <= away < 0 ? -limit : limit;
                phase <= after_arithmetic;
            end
            SHIFT:
                if (places == 0) phase <= after_arithmetic;
                else {away, places} <= {away >>> 1, places - 5'd1};
[% include "serial/voting_columns.v" %]
[% include "serial/voting_vote.v" %]
            default: begin  // FINISH
                if (has_ended) action <= 0;
                if (has_ended && learns) release_slots(0, 31, IDLE);
                else phase <= IDLE;
            end
        endcase
    end
endmodule
