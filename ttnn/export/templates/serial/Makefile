TOP = [[ name ]]_top
SOURCES = [[ sources | join(" ") ]]
VERILATE = verilator --binary -O3 -Wno-WIDTH --output-split 0

.PHONY: test test-verilator [[ "demo " if world else "" ]]lint fit clean

test: | build
	iverilog -g2005 -s replay -o build/replay replay.v $(SOURCES)
	vvp -n build/replay

test-verilator: | build
	$(VERILATE) --top-module replay --Mdir build/verilator replay.v $(SOURCES) > build/verilator.log
	build/verilator/Vreplay

[% if world %]
demo: | build
	$(VERILATE) --top-module demo --Mdir build/demo demo.v $(SOURCES) > build/demo.log
	build/demo/Vdemo

[% endif %]
lint:
	verilator --lint-only -Wall --default-language 1364-2005 --top-module $(TOP) $(SOURCES)

# Placed and routed on an iCE40 UP5K in its 48-pin package. It fails below 12 MHz. The pins are not assigned.
fit: | build
	yosys -q -l build/yosys.log -p 'synth_ice40 -dsp -spram -top $(TOP) -json build/top.json' $(SOURCES)
	nextpnr-ice40 -q -l build/nextpnr.log --up5k --package sg48 --freq 12 --json build/top.json
	grep -E 'ICESTORM_(LC|RAM|SPRAM|DSP):|SB_IO:' build/nextpnr.log
	grep 'Max frequency' build/nextpnr.log | tail -n 1

build:
	mkdir build

clean:
	rm -rf build
