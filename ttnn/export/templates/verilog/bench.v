
    integer vectors, step = 0;
    reg signed [63:0] value;
    reg [8*16-1:0] word;

    task check(input holds, input [8*40-1:0] problem);
        if (holds !== 1'b1) begin
            $display("FAIL at step %0d: %0s", step, problem);
            $fatal(1);
        end
    endtask

    task next_value(input signed [63:0] low, input signed [63:0] high);
        begin
            check($fscanf(vectors, "%d", value) == 1, "the vectors are cut short");
            check(value >= low && value <= high, "a value is out of range");
        end
    endtask

    task tick;
        begin
            #1 clock = 1;
            #1 clock = 0;
        end
    endtask

    task open_vectors;
        begin
            vectors = $fopen("vectors.txt", "r");
            check(vectors != 0, "there is no vectors.txt");
        end
    endtask
