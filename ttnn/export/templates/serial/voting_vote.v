
            // ---- The traces: a row is owed the credit of the slot of its latest win, times its own rate ----
            RELEASE:
                if (is_listed[released] && column != COLUMNS) read_row(listed, column, LISTED);
                else write(CREDITS, {11'd0, released}, 0, CLEAR);
            LISTED: begin
                {row, column} <= {entry, next_column};
                read_row(entry, MARK, MARKED);
            end
            MARKED:
                if (entry[7:0] == {3'b100, released}) settle(1, RELEASED);
                else phase <= RELEASE;
            RELEASED: write_row(row, MARK, {mark[15:8], 8'd0}, RELEASE);
            CLEAR: begin
                write(CREDITS, {11'd1, released}, 0, released == last_released ? after_release : RELEASE);
                is_listed <= is_listed & ~(32'd1 << released);
                column <= 0;
                if (released != last_released) released <= released + 1;
            end
            BEGIN:
                if (column != COLUMNS) read(WINNERS, column, ROW_OF);
                else begin
                    is_listed <= is_listed | 32'd1 << released;
                    start_sums;
                end
            ROW_OF: begin
                row <= word[15:0];
                read_row(word[15:0], MARK, TRACE_IT);
            end
            TRACE_IT: settle(1, LIST_IT);
            LIST_IT: if (pays) begin
                write_row(row, MARK, {1'b0, mark[14:8] + {6'd0, ~&mark[14:8]}, 3'b100, slot}, LIST_IT);
                pays <= 1'b0;
            end else begin
                write_row(listed, column, row, BEGIN);
                column <= next_column;
            end
            RATE: begin
                rate <= word[8:0];
                novelty <= novelty + (word >>> 9);
                if (mark[7] && (pays || is_answer || !learns)) read(TAKENS, {11'd0, mark[4:0]}, TAKEN);
                else phase <= after_pay;
            end
            TAKEN: {place, phase} <= {word[15:0], CREDIT};
            CREDIT: begin
                read(CREDITS, {10'd0, is_weight, mark[4:0]}, OWED);
                read_row(row, is_weight ? next_place : 0, OWED);
            end
            OWED: scale(word, {23'd0, rate}, BY_14, PAY);
            PAY: if (pays) clamp(weight + away, LARGEST_ROW, PAID);
            else begin
                if (is_weight) sums[place[A-1:0]] <= summed;
                else value <= summed;
                {is_weight, phase} <= {!is_weight, is_weight ? after_pay : CREDIT};
            end
            PAID: begin
                write_row(row_base, row_offset, away[15:0], is_weight ? after_pay : CREDIT);
                is_weight <= 1'b1;
            end

            // ---- The vote ----
            SUM_ROW: begin
                {place, is_weight} <= {16'hFFFF, 1'b0};
                read_row(word[15:0], 0, SUM);
            end
            SUM: if (place == ACTIONS) settle(0, ADD);
            else begin
                if (is_weight) sums[place[A-1:0]] <= summed;
                else value <= summed;
                {place, is_weight} <= {next_place, 1'b1};
                read_row(row_base, row_offset + 1, SUM);
            end
            ADD: begin
                {column, place, value} <= {next_column, 16'd0, summed};
                if (is_last_column) multiply(wide(taken_lot) + (1 - LEAST_EXPLORATION), wide(COLUMNS), BEST);
                else read(WINNERS, next_column, SUM_ROW);
            end
            BEST: begin
                if (place == 0 || sum > best) best <= sum;
                {place, count} <= {is_last_action ? 16'd0 : next_place, 16'd0};
                explores <= learns && $signed(product[31:0]) <= novelty;
                if (is_last_action) phase <= is_answer ? FUTURE : COUNT;
            end
            COUNT: if (place == ACTIONS) begin
                multiply({1'b0, taken_draw}, wide(count), PICK);
                {place, count} <= 0;
            end else {place, count} <= {next_place, count + {15'd0, is_candidate}};
            PICK: if (is_candidate && count == product[46:31]) begin
                {action, worth} <= {place[A-1:0], action_value};
                {slot, was_frozen, phase} <= {slot + 5'd1, !learns, AWAIT};
                if (learns && voted) write(TAKENS, {11'd0, slot}, wide(place), AWAIT);
                if (learns && voted && sum != best) release_slots(slot + 1, slot - 1, AWAIT);
            end else {place, count} <= {next_place, count + {15'd0, is_candidate}};
            // While it calibrates, the action is random, or the last one again.
            CHOSEN:
                if (taken_lot < REPEATS) {slot, was_frozen, phase} <= {slot + 5'd1, !learns, AWAIT};
                else {explores, place, count, phase} <= {1'b1, 32'd0, COUNT};

            // ---- The reward, and its unit ----
            AWAIT: if (reward_valid) begin
                {is_final, has_ended, learns, is_answer, place, age} <= {terminated, terminated || truncated, learning, 1'b1, 21'd0};
                {away, waits, phase} <= {{8{reward[23]}}, reward, 1'b1, learning && !was_frozen ? UNIT : FINISH};
            end
            UNIT: {away, phase} <= {distance, !(voted && rewarded) && reward != 0 ? LENGTH : SCALE};
            LENGTH: if (away != 0) {away, age} <= {away >>> 1, age + 5'd1};
            else begin
                size <= !rewarded ? age : size + {4'd0, age > size} - {4'd0, age < size};
                {rewarded, phase} <= {1'b1, SCALE};
            end
            SCALE: shift_down({reward[23], reward, 7'd0}, size, SCALED);
            SCALED: clamp(away, voted ? LARGEST_REWARD : LARGEST_HOPED, voted ? REWARD : HOPE);
            HOPE: {total, phase} <= {total + away, TOTAL};
            TOTAL: multiply(total < 0 ? 0 : total, HOPE_GAIN, HOPED);
            HOPED: begin
                hope <= product[47:16] > LARGEST_ROW - LEAST_HOPE ? LARGEST_ROW[15:0] : product[31:16] + LEAST_HOPE[15:0];
                phase <= FINISH;
            end

            // ---- The TD error, and each recent step's share of it ----
            REWARD: if (place == 0) begin
                multiply(away, wide(COLUMNS), REWARD);
                place <= next_place;
            end else {wanted, away, place, phase} <= {product[31:0], 48'd0, is_final ? TARGET : MIDDLE};
            FUTURE: scale(action_value, DISCOUNT, BY_16, TARGET);
            TARGET: clamp(wanted + away, LARGEST_TARGET, ERROR);
            ERROR: {wanted, is_weight, age, phase} <= {away - worth, 6'd0, FIRST_RATE};
            FIRST_RATE: scale(wanted, is_weight ? ACTION_RATE : VALUE_RATE, BY_24, CHANGE);
            CHANGE: clamp(away, LARGEST_CHANGE, CHANGED);
            CHANGED: {left, phase} <= {away, FADE};
            FADE: read(FADES, {11'd0, age}, FADED);
            FADED: begin
                read(CREDITS, {10'd0, is_weight, slot + ~age}, ROUND);
                scale(left, word, BY_8, ADD_CREDIT);
            end
            ADD_CREDIT: begin
                write(base, offset, moved, !(&age) ? FADE : is_weight ? FINISH : FIRST_RATE);
                {is_weight, age} <= {is_weight, age} + 6'd1;
            end
