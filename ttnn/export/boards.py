"""The Arduino architectures that an export is small enough for."""

from typing import NamedTuple

CODE_BYTES, STACK_BYTES = 12_000, 400  # what the code and a small sketch take besides, by estimate


class Board(NamedTuple):
    architecture: str
    name: str
    ram: int  # bytes that a program's variables may take
    flash: int
    has_doubles: bool = True


BOARDS = (
    Board("avr", "Uno", 2048, 32_256, has_doubles=False),
    Board("samd", "Zero", 32_768, 253_952),
    Board("renesas_uno", "Uno R4", 24_000, 262_144),
    Board("sam", "Due", 65_536, 524_288),
    Board("esp32", "ESP32", 110_000, 1_310_720),
    Board("mbed_nano", "Nano 33 BLE", 200_000, 983_040),
    Board("rp2040", "Raspberry Pi Pico", 250_000, 2_000_000),
)


def fitting(ram: int, tables: int, needs_doubles: bool) -> list[Board]:
    """ram, tables: the bytes of the agent's struct, and of its constants and starting values."""
    return [
        board
        for board in BOARDS
        if ram + STACK_BYTES <= board.ram
        and tables + CODE_BYTES <= board.flash
        and (board.has_doubles or not needs_doubles)
    ]
