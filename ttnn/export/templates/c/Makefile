CFLAGS = -std=c99 -O2 -Wall -Wextra -Wconversion -pedantic
SANITIZERS = -g -fsanitize=address,undefined -fno-sanitize-recover=all
ARM = arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb -std=c99 -Os -Wall -Wextra -Wconversion
AGENT = [[ name ]]_agent.c
[% set libraries = " -lm" if takes_roots else "" %]
[% set wrapped = ["act", "learn"] + ["act_integers", "learn_integers"] * integers %]
SEMIHOSTED = --specs=rdimon.specs -Wl,--section-start=.vectors=0[% for entry in wrapped %],--wrap=[[ name ]]_[[ entry ]][% endfor %]

QEMU = qemu-system-arm -machine mps2-an385 -display none -nic none -icount shift=0 -semihosting

.PHONY: test sanitize [[ "demo cortex-m-demo " if world else "" ]][[ "uno " if fits_an_uno else "" ]]cortex-m size clean

test: | build
	$(CC) $(CFLAGS) -o build/replay replay.c $(AGENT)[[ libraries ]]
	build/replay

sanitize: | build
	$(CC) $(CFLAGS) $(SANITIZERS) -o build/sanitized replay.c $(AGENT)[[ libraries ]]
	build/sanitized

[% if world %]
demo: | build
	$(CC) $(CFLAGS) -o build/demo demo.c $(AGENT) -lm
	build/demo

cortex-m-demo: | build
	$(ARM) $(SEMIHOSTED) -o build/demo.elf cortex_m.c demo.c $(AGENT) -lm
	$(QEMU) -kernel build/demo.elf

[% endif %]
cortex-m: | build
	$(ARM) $(SEMIHOSTED) -o build/replay.elf cortex_m.c replay.c $(AGENT)[[ libraries ]]
	$(QEMU) -kernel build/replay.elf

[% if fits_an_uno %]
uno: | build
	avr-gcc -mmcu=atmega328p -std=gnu99 -Os -Wall -Wextra -ffunction-sections -fdata-sections -Wl,--gc-sections \
	    -o build/uno.elf replay.c $(AGENT)
	avr-size build/uno.elf
	$(CC) -O2 -o build/uno uno.c -lsimavr
	build/uno build/uno.elf < vectors.txt

[% endif %]
# The agent alone, with the routines that it takes from the C library, and each function's stack.
size: | build
	$(ARM) [[ "-D%s_NO_FLOAT " % NAME if integers else "" ]]-fstack-usage -c -o build/agent.o $(AGENT)
	$(ARM) -nostartfiles -Wl,--entry=[[ name ]]_init -o build/agent.elf build/agent.o[[ libraries ]]
	arm-none-eabi-size build/agent.elf
	cat build/agent.su

build:
	mkdir build

clean:
	rm -rf build
