
            // ---- Each input's scale while it calibrates, and then its position ----
            MIDDLE:
                if (is_discrete) next_input(POSITIONS, {8'd0, reading});
                else read(MIDDLES, place, SPREAD);
            SPREAD: begin
                away <= {{2{reading[23]}}, reading, 6'd0} - word;
                read(SPREADS, place, MEASURE);
            end
            MEASURE: if (voted) begin
                rest <= {1'b0, distance};
                divisor <= {1'b0, distance} + {word[30:0], 2'd0} + {word, 1'd1} + {2'd0, word[31:1]};
                {share, phase, wire_number} <= {11'd0, DIVIDE, 4'd0};
            end else if (seen == 1) read(MIDDLES, place, NEW_MIDDLE);
            else clamp(away, |word[31:27] ? 32'h40000000 : {word[28:7] + 22'd1, word[6:0], 3'd0}, CLAMPED);
            CLAMPED: {wanted, phase} <= {away, DEVIATION};
            DEVIATION: shift_down(distance - word, slowness, NEW_SPREAD);
            NEW_SPREAD: write(SPREADS, place, moved, MOVE);
            MOVE: begin
                read(MIDDLES, place, SHIFT);
                shift_down(wanted, slowness, NEW_MIDDLE);
            end
            NEW_MIDDLE: next_input(MIDDLES, moved);
            DIVIDE: if (wire_number == 11) next_input(POSITIONS, {20'd0, away < 0 ? {1'b0, ~share} : {1'b1, share}});
            else begin
                {rest, share} <= {reduced[33] ? rest << 1 : reduced[32:0], share[9:0], !reduced[33]};
                wire_number <= wire_number + 1;
            end

            // ---- Each column's intervals, and the row that their hash names ----
            WIRE: read(WIRES, {column[12:0], wire_number[1:0], 1'b0}, SOURCE);
            SOURCE: begin
                left <= {15'd0, word[16:0]};
                read(POSITIONS, {8'd0, word[31:24]}, POSITION);
            end
            POSITION: begin
                right <= word;
                read(WIRES, {column[12:0], wire_number[1:0], 1'b1}, OFFSET);
            end
            OFFSET: multiply(product[31:0] + wide(word[15:0]) >> 16, hash_place(wire_number[1:0]), INTERVAL);
            INTERVAL: begin
                {pattern, wire_number} <= {pattern + product[31:0], wire_number + 4'd1};
                phase <= wire_number[1:0] == 3 ? PATTERN : WIRE;
            end
            PATTERN: multiply(wide(pattern[31:16]), wide(NEURONS), NEURON);
            NEURON: begin
                write(WINNERS, column, wide((column * NEURONS + product[31:16]) * ROW_WORDS), is_last_column ? WINNER : WIRE);
                {column, pattern} <= {next_column, 32'd0};
            end
            WINNER:
                if (is_answer || !learns) start_sums;
                else release_slots(was_frozen ? slot + 1 : slot, slot, BEGIN);
