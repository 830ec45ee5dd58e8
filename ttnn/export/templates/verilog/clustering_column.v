// The paper's C-TNN: neurons that compete for a volley, and learn by STDP.
module [[ name ]]_clustering_column #(
    parameter LINES = 4,
    parameter NEURONS = 16,
    parameter POTENTIAL_BITS = 6,
    parameter THRESHOLD = 6,
    parameter BITS = 12,
    parameter MAX = 2048,
    parameter SLOW_UP_TO = 4,
    parameter CAPTURE = 16,
    parameter BACKOFF = 16,
    parameter SEARCH = 0,
    parameter WEIGHTS_FILE = "[[ name ]]_cluster_weights.hex"  // neuron by neuron, a word for each line
) (
    input  wire clock,
    input  wire reset,
    input  wire [LINES-1:0] volley,
    input  wire clear,
    input  wire integrate,
    input  wire [7:0] time_unit,
    input  wire update,
    output wire [NEURONS-1:0] cluster_id
);
    reg [BITS-1:0] from_file[0:NEURONS*LINES-1];
    initial $readmemh(WEIGHTS_FILE, from_file);

    wire [NEURONS*POTENTIAL_BITS-1:0] potentials;

    genvar number, line;
    generate
        for (number = 0; number < NEURONS; number = number + 1) begin : neurons
            wire [LINES*BITS-1:0] start_weights;
            for (line = 0; line < LINES; line = line + 1) begin : lines
                assign start_weights[line * BITS +: BITS] = from_file[number * LINES + line];
            end
            [[ name ]]_neuron #(
                .LINES(LINES), .POTENTIAL_BITS(POTENTIAL_BITS), .BITS(BITS), .MAX(MAX), .SLOW_UP_TO(SLOW_UP_TO),
                .CAPTURE(CAPTURE), .BACKOFF(BACKOFF), .SEARCH(SEARCH)
            ) neuron (
                .clock(clock), .reset(reset), .start_weights(start_weights), .volley(volley),
                .integrate(integrate), .time_unit(time_unit), .update(update), .won(cluster_id[number]),
                .body_potential(potentials[number * POTENTIAL_BITS +: POTENTIAL_BITS])
            );
        end
    endgenerate

    [[ name ]]_winner_take_all #(
        .NEURONS(NEURONS), .POTENTIAL_BITS(POTENTIAL_BITS), .THRESHOLD(THRESHOLD)
    ) inhibition (
        .clock(clock), .clear(clear), .integrate(integrate), .potentials(potentials), .winner(cluster_id)
    );
endmodule
