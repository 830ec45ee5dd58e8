import pytest
from exporting import needs_c, needs_verilog, survivors

from ttnn.export.job import export

C, V = "ttnn_agent.c", "ttnn_agent.v"


OF_COLUMNS_IN_C = [
    (C, r"agent__stdp\(agent, .*", ""),
    (C, r"<= time\) \? \d+", "<= time) ? 0"),
    (C, r"(<= time\) \? \d+) : \(-\d+\)", r"\1 : 0"),
    (C, r"define AGENT_SLOW_UP_TO 4", "define AGENT_SLOW_UP_TO 3"),
    (C, r"\] == agent->_best\[0\]", "] >= agent->_best[0] - 1"),
    (C, r"agent->draws \+= 1", ""),
    (C, r"age\[row\] = 0", "age[row] = 1"),
    (C, r"define AGENT_ACTION_MAX \d+", "define AGENT_ACTION_MAX 32767"),
]


OF_THE_VOTE_IN_C = [
    (C, r"lot < chance", "0"),
    (C, r"traces__end\(agent, slot\);", ""),
    (C, r"\(count > 1\) \?", "0 ?"),
    (C, r"define FADE_BITS 8", "define FADE_BITS 9"),
    (C, r"agent->is_masked = allowed != NULL", "agent->is_masked = 0"),
]


IN_C = {
    "tlearning": OF_COLUMNS_IN_C,
    "voting": OF_THE_VOTE_IN_C,
    "device": [*OF_THE_VOTE_IN_C, (C, r"max_32\(total, \(-32767\)\)", "total")],
}


IN_VERILOG = {
    ("tlearning", "parallel"): [
        (V, r"phase == ACTING && learning", "1'b0"),
        ("ttnn_stdp_synapse.v", r"wide - BACKED_OFF", "wide"),
        ("ttnn_winner_take_all.v", r"leaders & ~\(leaders - FIRST\)", "leaders"),
        ("ttnn_reinforcement_column.v", r"\|\(held & candidates\)", "1'b0"),
        ("ttnn_action_row.v", r"age <= 0", "age <= 1"),
        ("ttnn_action_row.v", r"raised > TOP \?", "1'b0 ?"),
    ],
    ("tlearning", "serial"): [
        (V, r"learning && \(volley", "1'b0 && (volley"),
        (
            V,
            r"if \(body_potential > to_beat\)",
            "if (body_potential >= to_beat && body_potential >= THRESHOLD)",
        ),
        (V, r"is_held && candidates", "1'b0 && candidates"),
        (V, r"write\(word \+ 16'd1\)", "write(word)"),
        (V, r"sum\[15:0\] > top \?", "1'b0 ?"),
    ],
    ("device", "serial"): [
        (V, r"explores <= learns &&", "explores <= 1'b0 &&"),
        (V, r"voted && sum != best", "1'b0"),
        (V, r"\{1'b0, taken_draw\}", "0"),
        (V, r"read\(FADES, \{11'd0, age\}", "read(FADES, {15'd0, |age}"),
        (V, r"weight \+ away, LARGEST_ROW", "weight + away, LARGEST_CHANGE"),
    ],
}


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize("kind", IN_C)
def test_in_c(kind, trained, tmp_path):
    export(trained(kind), {}, tmp_path)
    assert survivors(tmp_path, IN_C[kind], "CFLAGS=", "test") == []


@pytest.mark.slow
@needs_verilog
@pytest.mark.needs("verilator", "g++")
@pytest.mark.parametrize(("kind", "design"), IN_VERILOG)
def test_in_verilog(kind, design, trained, tmp_path):
    export(trained(kind), {"format": "verilog", "design": design}, tmp_path)
    target = "test" if design == "parallel" else "test-verilator"  # Icarus needs a minute for the others
    assert survivors(tmp_path, IN_VERILOG[kind, design], target) == []
