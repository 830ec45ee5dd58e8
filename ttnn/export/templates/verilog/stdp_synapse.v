// A weight in 256ths, its ramp response, and the STDP rule.
module [[ name ]]_stdp_synapse #(
    parameter BITS = 12,
    parameter MAX = 2048,
    parameter SLOW_UP_TO = 4,  // integer weights up to this respond one time unit later
    parameter CAPTURE = 16,  // the rates are at most MAX
    parameter BACKOFF = 16,
    parameter SEARCH = 0
) (
    input  wire clock,
    input  wire reset,
    input  wire [BITS-1:0] start_weight,
    input  wire spike,  // at time 0 of this step
    input  wire [7:0] time_unit,
    input  wire update,
    input  wire won,
    output wire rising  // the response grows by 1 in this time unit
);
    localparam [BITS:0] TOP = MAX[BITS:0], ROUND_UP = 255;
    localparam [BITS:0] CAPTURED = CAPTURE[BITS:0], BACKED_OFF = BACKOFF[BITS:0], SEARCHED = SEARCH[BITS:0];

    reg  [BITS-1:0] weight;
    wire [BITS:0] wide = {1'b0, weight};
    wire [31:0] whole = {{(31 - BITS){1'b0}}, wide + ROUND_UP} >> 8;
    wire [31:0] now = {24'd0, time_unit};
    assign rising = spike && (whole > SLOW_UP_TO ? now < whole : now != 0 && now <= whole);

    wire [BITS:0] raised = wide + (won ? CAPTURED : SEARCHED);
    wire [BITS:0] lowered = wide - BACKED_OFF;  // its top bit is the borrow

    always @(posedge clock)
        if (reset) weight <= start_weight;
        else if (update && spike) weight <= raised > TOP ? TOP[BITS-1:0] : raised[BITS-1:0];
        else if (update && won) weight <= lowered[BITS] ? {BITS{1'b0}} : lowered[BITS-1:0];
endmodule
