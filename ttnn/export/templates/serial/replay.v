// Replays vectors.txt, and compares every action and, through the port, all that the agent has learned.
[% set port_bits = 32 if is_voting else 16 %]
module replay;
    localparam STEPS = [[ steps ]];

    reg clock = 0, reset = 1, erase = 0, learning = 1, start = 0, reward_valid = 0, terminated = 0, truncated = 0;
    reg [ [[- observation_bits - 1 ]]:0] observation = 0, gathered;
    reg [15:0] lot = 0;
    reg [30:0] draw = 0;
    reg signed [ [[- 23 if is_voting else 1 ]]:0] reward = 0;
    reg [ [[- address_bits - 1 ]]:0] port_address = 0;
    reg port_write = 0;
    reg [ [[- port_bits - 1 ]]:0] port_data_in = 0;
    wire [ [[- port_bits - 1 ]]:0] port_data_out;
    wire ready, action_valid;
    wire [ [[- action_bits - 1 ]]:0] action;

    [[ name ]]_agent agent (
        .clock(clock), .reset(reset), [[ ".erase(erase), .lot(lot), " * is_voting ]].learning(learning), .ready(ready), .start(start),
        .observation(observation), .draw(draw), .action_valid(action_valid), .action(action),
        .reward_valid(reward_valid), .reward(reward), .terminated(terminated), .truncated(truncated),
        .port_address(port_address), .port_write(port_write), .port_data_in(port_data_in), .port_data_out(port_data_out)
    );
[% include "verilog/bench.v" %]

    integer cycles, worst = 0, left;
    reg [63:0] all_cycles = 0;
    reg is_compared = 0;

    task wait_for_the_agent;
        begin
            tick;
            {reset, erase, start, reward_valid} = 0;
            for (cycles = cycles + 1; !(ready || action_valid); cycles = cycles + 1) begin
                check(cycles < 100000000, "the agent hangs");
                tick;
            end
        end
    endtask

    task next_observation;
        begin
[% for bits in input_bits %]
            next_value(-8388607, 8388607); gathered[ [[- input_bits[:loop.index0] | sum ]] +: [[ bits ]]] = value;
[% endfor %]
            observation = gathered;  // at once: Verilator 5.006 misses a change of some bits
        end
    endtask

    task replay_step;
        begin
            next_value(0, 1); learning = value;
            next_observation;
[% if is_voting %]
            next_value(0, 65535); lot = value;
[% endif %]
            next_value(0, 2147483647); draw = value;
            if (step % 7 == 0) tick;  // the agent must be able to wait
            check(ready, "not ready");
            {cycles, start} = 1;
            wait_for_the_agent;
            if (step % 5 == 0) tick;
            next_value(0, [[ numbers.actions - 1 ]]); check(action_valid && action == value, "another action");
            next_observation;
            next_value(-8388607, 8388607); reward = value;
            next_value(0, 1); terminated = value;
            next_value(0, 1); truncated = value;
            reward_valid = 1;
            wait_for_the_agent;
            if (cycles > worst) worst = cycles;
            all_cycles = all_cycles + cycles;
            step = step + 1;
        end
    endtask

    // A first address, a count, and so many words: to write, or else to compare.
    task replay_words(input writes);
        begin
            next_value(0, 131071); port_address = value;
            next_value(1, 65536);
            for (left = value; left > 0; left = left - 1) begin
                next_value(0, 64'd4294967295);
                {port_write, port_data_in} = {writes, value[ [[- port_bits - 1 ]]:0]};
                tick;
                port_write = 0;
                tick;
                check(writes || port_data_out == value, "another final value");
                port_address = port_address + 1;
            end
        end
    endtask

    initial begin
        open_vectors;
        cycles = 0;
        wait_for_the_agent;
        check($fscanf(vectors, "%s", word) == 1, "the vectors are cut short");
        while (word != "end") begin
            is_compared = word == "final";
            if (word == "step") replay_step;
            else if (word == "write" || word == "final") replay_words(word == "write");
            else begin
                check(word == "reset" || word == "erase", "the vectors are out of order");
                {reset, erase, cycles} = {1'b1, word == "erase", 32'd0};
                wait_for_the_agent;
            end
            check($fscanf(vectors, "%s", word) == 1, "the vectors are cut short");
        end
        check(step == STEPS && is_compared, "the vectors are cut short");
        check($fscanf(vectors, "%s", word) != 1, "the vectors go on after their end");
        $display("PASS: %0d steps and the final weights agree", STEPS);
        $display("cycles a step: %0d, and in the worst step: %0d", all_cycles / STEPS, worst);
        $finish;
    end
endmodule
