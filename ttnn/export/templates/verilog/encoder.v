// Turns one variable's interval number into HOT adjacent spikes. A number beyond the last counts as the last.
module [[ name ]]_encoder #(
    parameter INTERVALS = 2,
    parameter HOT = 3,
    parameter STRIDE = 1,  // lines from one interval to the next
    parameter INTERVAL_BITS = 1
) (
    input  wire [INTERVAL_BITS-1:0] interval,
    output reg  [(INTERVALS-1)*STRIDE+HOT-1:0] volley
);
    wire [31:0] number = {{(32 - INTERVAL_BITS){1'b0}}, interval};
    integer each;

    always @* begin
        volley = 0;
        for (each = 0; each < INTERVALS; each = each + 1)
            if (number == each || (each == INTERVALS - 1 && number > each))
                volley[each * STRIDE +: HOT] = {HOT{1'b1}};
    end
endmodule
