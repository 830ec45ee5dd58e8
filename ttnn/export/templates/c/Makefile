CFLAGS = -std=c99 -O2 -Wall -Wextra -Wconversion -pedantic
SANITIZERS = -g -fsanitize=address,undefined -fno-sanitize-recover=all
ARM = arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb -std=c99 -Os -Wall -Wextra -Wconversion
AGENT = [[ name ]]_agent.c

.PHONY: test sanitize [[ "demo " if world else "" ]]cortex-m size clean

test: | build
	$(CC) $(CFLAGS) -o build/replay replay.c $(AGENT)
	build/replay

sanitize: | build
	$(CC) $(CFLAGS) $(SANITIZERS) -o build/sanitized replay.c $(AGENT)
	build/sanitized

[% if world %]
demo: | build
	$(CC) $(CFLAGS) -o build/demo demo.c $(AGENT) -lm
	build/demo

[% endif %]
cortex-m: | build
	$(ARM) --specs=rdimon.specs -Wl,--section-start=.vectors=0,--wrap=[[ name ]]_act,--wrap=[[ name ]]_learn \
	    -o build/replay.elf cortex_m.c replay.c $(AGENT)
	qemu-system-arm -machine mps2-an385 -display none -nic none -icount shift=0 -semihosting \
	    -kernel build/replay.elf

# The agent alone, with the routines that it takes from the C library, and each function's stack.
size: | build
	$(ARM) -fstack-usage -c -o build/agent.o $(AGENT)
	$(ARM) -nostartfiles -Wl,--entry=[[ name ]]_init -o build/agent.elf build/agent.o
	arm-none-eabi-size build/agent.elf
	cat build/agent.su

build:
	mkdir build

clean:
	rm -rf build
