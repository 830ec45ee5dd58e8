// Marsaglia's xorshift32, which takes a step in every cycle.
module [[ name ]]_random (
    input  wire clock,
    input  wire reset,
    output reg  [31:0] bits
);
    wire [31:0] first = bits ^ bits << 13;
    wire [31:0] second = first ^ first >> 17;
    always @(posedge clock) bits <= reset ? 32'd[[ seed % 4294967295 + 1 ]] : second ^ second << 5;
endmodule
