/* Runs replay.c on simavr's ATmega328P, which is an Uno's chip. Its spare registers carry text in and out. */
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_io.h>
#include <stdio.h>
#include <stdlib.h>

enum { GPIOR0 = 0x3E, GPIOR1 = 0x4A, GPIOR2 = 0x4B }; /* the exit status, the input and the output */

static uint8_t read_input(avr_t *chip, avr_io_addr_t address, void *context)
{
    const int byte = getchar();
    return byte == EOF ? 0 : (uint8_t)byte;
}

static void write_output(avr_t *chip, avr_io_addr_t address, uint8_t byte, void *context)
{
    putchar(byte);
}

static void leave(avr_t *chip, avr_io_addr_t address, uint8_t status, void *context)
{
    exit(status);
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    avr_t *chip = avr_make_mcu_by_name("atmega328p");
    if (count != 2 || chip == NULL || elf_read_firmware(arguments[1], &firmware) != 0) return EXIT_FAILURE;
    avr_init(chip);
    avr_load_firmware(chip, &firmware);
    avr_register_io_read(chip, GPIOR1, read_input, NULL);
    avr_register_io_write(chip, GPIOR2, write_output, NULL);
    avr_register_io_write(chip, GPIOR0, leave, NULL);
    while (avr_run(chip) == cpu_Running) continue;
    puts("FAIL: the chip has crashed");
    return EXIT_FAILURE;
}
