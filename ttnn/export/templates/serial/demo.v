// The top level learns the cart-pole from nothing, in a closed loop, through its pins alone.
module demo;
    localparam EPISODES = 300, EPISODES_A_LINE = 25, BITS = [[ shift_bits ]];
[% for key, value in world.constants.items() %]
    localparam [[ "real " if value is float else "" ]][[ key | upper ]] = [[ value | number ]];
[% endfor %]

    reg clock = 0, reset = 1, start = 0, reward_valid = 0, terminated = 0, truncated = 0, shift = 0;
    reg [BITS-1:0] message;
    wire ready, action_valid, action;

    [[ name ]]_top top (
        .clock(clock), .reset(reset), .erase(reset), .learning(1'b1), .ready(ready), .start(start),
        .action_valid(action_valid), .action(action), .reward_valid(reward_valid), .terminated(terminated),
        .truncated(truncated), .port_write(1'b0), .port_read(1'b0), .shift(shift), .serial_in(message[0]), .serial_out()
    );

    real displacement, velocity, angle, spin, push, spin_rate, old_velocity, old_spin, reward;
    integer episode, steps, total = 0, each, luck = 1;

    function [23:0] counted(input real number);
        counted = $rtoi($floor(number * [[ numbers.input_scale | number ]] + 0.5));
    endfunction

    task random_within(output real number, input real size);
        begin
            luck = luck * 1103515245 + 12345;
            number = size * luck / 2147483648.0;
        end
    endtask

    task tick;
        begin
            #1 clock = 1;
            #1 clock = 0;
        end
    endtask

    task wait_for_the_agent;
        begin
            tick;
            {reset, start, reward_valid} = 0;
            while (!(ready || action_valid)) tick;
        end
    endtask

    task send;
        begin
            message = {counted(reward), counted(spin * ANGLE_SCALE), counted(angle * ANGLE_SCALE), counted(velocity), counted(displacement)};
            shift = 1;
            for (each = 0; each < BITS; each = each + 1) begin
                tick;
                message = message >> 1;
            end
            shift = 0;
        end
    endtask

    task move;
        begin
            push = (action ? FORCE : -FORCE) + MOMENT * spin * spin * $sin(angle * TO_RADIANS);
            spin_rate = (WEIGHT * $sin(angle * TO_RADIANS) - push * $cos(angle * TO_RADIANS))
                / (INERTIA - MOMENT * $cos(angle * TO_RADIANS) * $cos(angle * TO_RADIANS));
            old_velocity = velocity;
            old_spin = spin;
            velocity = velocity + (push - MOMENT * $cos(angle * TO_RADIANS) * spin_rate) * PER_MASS * TIME_STEP;
            spin = spin + spin_rate * TIME_STEP;
            displacement = displacement + (SEMI_IMPLICIT ? velocity : old_velocity) * TIME_STEP;
            angle = angle + (SEMI_IMPLICIT ? spin : old_spin) * TIME_STEP;
        end
    endtask

    initial begin
        wait_for_the_agent;
        for (episode = 1; episode <= EPISODES; episode = episode + 1) begin
[% for variable in ("displacement", "velocity", "angle", "spin") %]
            random_within([[ variable ]], [[ world.starts[loop.index0] | number ]]);
[% endfor %]
            {terminated, truncated} = 0;
            send;
            for (steps = 1; !(terminated || truncated); steps = steps + 1) begin
                start = 1;
                wait_for_the_agent;
                move;
                reward = steps % REWARD_EVERY == 0 ? REWARD : 0;
                terminated = displacement > TRACK_LIMIT || displacement < -TRACK_LIMIT;
                if (terminated) reward = TRACK_FAILURE_REWARD;
                if (angle > ANGLE_LIMIT || angle < -ANGLE_LIMIT) begin
                    terminated = 1;
                    reward = POLE_FAILURE_REWARD;
                end
                truncated = steps == MAX_STEPS;
                send;
                reward_valid = 1;
                wait_for_the_agent;
                total = total + 1;
            end
            if (episode % EPISODES_A_LINE == 0) begin
                $display("up to episode %3d: %0.1f steps on average", episode, 1.0 * total / EPISODES_A_LINE);
                total = 0;
            end
        end
        $finish;
    end
endmodule
