// Replays vectors.txt, and compares every action, every use of a draw, the cycles, and the final weights.
module replay;
    localparam STEPS = [[ steps ]], LINES = [[ numbers.lines ]], NEURONS = [[ numbers.rows ]], ACTIONS = [[ numbers.actions ]];
    localparam LATENCY = [[ numbers.time_units + 2 ]], ACTION_BITS = [[ numbers.action_max.bit_length() ]];

    reg clock = 0, reset = 1, learning = 1, start = 0, reward_valid = 0, episode_end = 0;
[% for variable in variables %]
    reg [ [[- variable.bits - 1 ]]:0] interval_[[ loop.index0 ]] = 0;
[% endfor %]
    reg [30:0] draw = 0;
    reg signed [1:0] reward = 0;
    wire ready, action_valid, drew;
    wire [$clog2(ACTIONS)-1:0] action;

    [[ name ]]_agent agent (
        .clock(clock), .reset(reset), .learning(learning), .ready(ready), .start(start),
[% for variable in variables %]
        .interval_[[ loop.index0 ]](interval_[[ loop.index0 ]]),
[% endfor %]
        .draw(draw), .action_valid(action_valid), .action(action), .drew(drew),
        .reward_valid(reward_valid), .reward(reward), .episode_end(episode_end)
    );

    // The weights, in the order of their files.
    localparam WEIGHTS = NEURONS * (LINES + ACTIONS);
    wire [15:0] weights[0:WEIGHTS-1];
    genvar n, k;
    generate
        for (n = 0; n < NEURONS; n = n + 1) begin : neurons
            for (k = 0; k < LINES; k = k + 1) begin : lines
                assign weights[n * LINES + k] = agent.clustering.neurons[n].neuron.lines[k].synapse.weight;
            end
            for (k = 0; k < ACTIONS; k = k + 1) begin : actions
                assign weights[NEURONS * LINES + n * ACTIONS + k] =
                    agent.reinforcement.rows[n].row.weights[k * ACTION_BITS +: ACTION_BITS];
            end
        end
    endgenerate
[% include "verilog/bench.v" %]

    integer cycles, each;

    task next_word(input [8*16-1:0] expected);
        begin
            check($fscanf(vectors, "%s", word) == 1, "the vectors are cut short");
            check(word == expected, "the vectors are out of order");
        end
    endtask

    // From a reset up to this step, and then the weights.
    task replay_up_to(input integer last);
        begin
            reset = 1;
            tick;
            reset = 0;
            for (step = step; step < last; step = step + 1) begin
                next_word("step");
                next_value(0, 1); learning = value[0];
[% for variable in variables %]
                next_value(0, [[ variable.size - 1 ]]); interval_[[ loop.index0 ]] = value[ [[- variable.bits - 1 ]]:0];
[% endfor %]
                next_value(0, 2147483647); draw = value[30:0];
                if (step % 7 == 0) tick;  // the agent must be able to wait
                check(ready, "not ready");
                start = 1;
                for (cycles = 0; cycles < LATENCY; cycles = cycles + 1) begin
                    check(!action_valid, "the action is early");
                    tick;
                    start = 0;
                end
                if (step % 5 == 0) tick;
                check(action_valid, "the action is late");
                next_value(0, ACTIONS - 1); check(action == value, "another action");
                next_value(0, 1); check(drew == value, "another use of the draw");
                next_value(-1, 1); reward = value[1:0];
                next_value(0, 1); episode_end = value[0];
                reward_valid = 1;
                tick;
                reward_valid = 0;
            end
            next_word("final");
            for (each = 0; each < WEIGHTS; each = each + 1) begin
                next_value(0, 32767);
                check(weights[each] == value, "another final weight");
            end
        end
    endtask

    initial begin
        open_vectors;
        replay_up_to([[ trained_steps ]]);
        $readmemh("replay-untrained_cluster_weights.hex", agent.clustering.from_file);
        $readmemh("replay-untrained_action_weights.hex", agent.reinforcement.from_file);
        replay_up_to(STEPS);
        next_word("end");
        check($fscanf(vectors, "%s", word) != 1, "the vectors go on after their end");
        $display("PASS: %0d steps and the final weights agree", STEPS);
        $finish;
    end
endmodule
