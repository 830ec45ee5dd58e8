// A ramp integrate-and-fire neuron with its synapses. A time unit takes one cycle.
module [[ name ]]_neuron #(
    parameter LINES = 4,
    parameter POTENTIAL_BITS = 6,
    parameter BITS = 12,
    parameter MAX = 2048,
    parameter SLOW_UP_TO = 4,
    parameter CAPTURE = 16,
    parameter BACKOFF = 16,
    parameter SEARCH = 0
) (
    input  wire clock,
    input  wire reset,
    input  wire [LINES*BITS-1:0] start_weights,
    input  wire [LINES-1:0] volley,
    input  wire integrate,  // otherwise the potential returns to 0
    input  wire [7:0] time_unit,
    input  wire update,
    input  wire won,
    output reg  [POTENTIAL_BITS-1:0] body_potential  // with this time unit's share
);
    wire [LINES-1:0] rising;
    reg  [POTENTIAL_BITS-1:0] so_far;
    integer each;

    genvar line;
    generate
        for (line = 0; line < LINES; line = line + 1) begin : lines
            [[ name ]]_stdp_synapse #(
                .BITS(BITS), .MAX(MAX), .SLOW_UP_TO(SLOW_UP_TO),
                .CAPTURE(CAPTURE), .BACKOFF(BACKOFF), .SEARCH(SEARCH)
            ) synapse (
                .clock(clock), .reset(reset), .start_weight(start_weights[line * BITS +: BITS]),
                .spike(volley[line]), .time_unit(time_unit), .update(update), .won(won), .rising(rising[line])
            );
        end
    endgenerate

    always @* begin : sum
        reg [POTENTIAL_BITS-1:0] total;
        total = so_far;
        for (each = 0; each < LINES; each = each + 1)
            total = total + {{(POTENTIAL_BITS - 1){1'b0}}, rising[each]};
        body_potential = total;
    end

    always @(posedge clock) so_far <= integrate ? body_potential : {POTENTIAL_BITS{1'b0}};
endmodule
