TOP = [[ name ]]_agent
SOURCES = [[ sources | join(" \\\n    ") ]]
# Optimising this much C++ takes longer than it saves.
QUICK_BUILD = --output-split 0 -MAKEFLAGS OPT_FAST=-O0

.PHONY: test test-verilator lint synth clean

test: | build
	iverilog -g2005 -o build/replay replay.v $(SOURCES)
	vvp -n build/replay

test-verilator: | build
	verilator --binary -Wno-WIDTH $(QUICK_BUILD) --top-module replay --Mdir build/verilator replay.v $(SOURCES) > build/verilator.log
	build/verilator/Vreplay

lint:
	verilator --lint-only -Wall --default-language 1364-2005 --top-module $(TOP) $(SOURCES)

# Generic gates and flip-flops. It fails if there is a latch.
synth: | build
	yosys -q -p 'synth -flatten -top $(TOP); select -assert-none t:*LATCH* t:*latch*; tee -q -o build/cells.txt stat' $(SOURCES)
	cat build/cells.txt

build:
	mkdir build

clean:
	rm -rf build
