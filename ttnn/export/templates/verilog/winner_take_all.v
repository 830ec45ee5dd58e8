// The first neuron to reach the threshold wins; then the higher potential; then the lower index.
module [[ name ]]_winner_take_all #(
    parameter NEURONS = 16,
    parameter POTENTIAL_BITS = 6,
    parameter THRESHOLD = 6
) (
    input  wire clock,
    input  wire clear,
    input  wire integrate,
    input  wire [NEURONS*POTENTIAL_BITS-1:0] potentials,
    output reg  [NEURONS-1:0] winner  // one-hot, or 0 if none has spiked
);
    localparam [POTENTIAL_BITS-1:0] BELOW = THRESHOLD[POTENTIAL_BITS-1:0] - 1'b1;
    localparam [NEURONS-1:0] FIRST = 1;

    // The highest potential, found from its top bit down, so that the depth grows only with the bits.
    reg [NEURONS-1:0] leaders, with_bit;
    reg [POTENTIAL_BITS-1:0] highest;
    integer place, neuron;

    always @* begin
        leaders = {NEURONS{1'b1}};
        for (place = POTENTIAL_BITS - 1; place >= 0; place = place - 1) begin
            for (neuron = 0; neuron < NEURONS; neuron = neuron + 1)
                with_bit[neuron] = leaders[neuron] && potentials[neuron * POTENTIAL_BITS + place];
            highest[place] = |with_bit;
            if (highest[place]) leaders = with_bit;
        end
    end

    always @(posedge clock)
        if (clear) winner <= 0;
        else if (integrate && winner == 0 && highest > BELOW) winner <= leaders & ~(leaders - FIRST);
endmodule
