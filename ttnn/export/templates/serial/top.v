// The agent on few pins, with a random source of its own. Its wide ports lie in one shift register.
[% set port_bits = 32 if is_voting else 16 %]
[% set reward_bits = 24 if is_voting else 2 %]
module [[ name ]]_top (
    input  wire clock,
    input  wire reset,
[% if is_voting %]
    input  wire erase,
[% endif %]
    input  wire learning,
    output wire ready,
    input  wire start,
    output wire action_valid,
    output wire [ [[- action_bits - 1 ]]:0] action,
    input  wire reward_valid,
    input  wire terminated,
    input  wire truncated,
    input  wire port_write,
    input  wire port_read,  // puts the word at the address into the register's lowest bits
    input  wire shift,  // moves the register down by one bit
    input  wire serial_in,
    output wire serial_out
);
    // From the lowest bit: the observation and the reward; or else the port's data and its address.
    localparam BITS = [[ shift_bits ]];
    reg [BITS-1:0] held;
    wire [ [[- port_bits - 1 ]]:0] port_data_out;
    always @(posedge clock)
        if (shift) held <= {serial_in, held[BITS-1:1]};
        else if (port_read) held[ [[- port_bits - 1 ]]:0] <= port_data_out;
    assign serial_out = held[0];

    [[ name ]]_agent #(.OWN_RANDOM(1)) agent (
        .clock(clock), .reset(reset), [[ ".erase(erase), .lot(16'd0), " * is_voting ]].learning(learning), .ready(ready), .start(start),
        .observation(held[ [[- observation_bits - 1 ]]:0]), .draw(31'd0), .action_valid(action_valid), .action(action),
        .reward_valid(reward_valid), .reward(held[ [[- observation_bits ]] +: [[ reward_bits ]]]), .terminated(terminated), .truncated(truncated),
        .port_address(held[ [[- port_bits ]] +: [[ address_bits ]]]), .port_write(port_write), .port_data_in(held[ [[- port_bits - 1 ]]:0]),
        .port_data_out(port_data_out)
    );
endmodule
