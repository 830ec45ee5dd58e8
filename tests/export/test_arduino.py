import subprocess
from pathlib import Path

import pytest
from exporting import make, passes

from ttnn.export.job import export


@pytest.mark.slow
@pytest.mark.needs("c++")
@pytest.mark.parametrize("kind", ["tlearning", "device"])
def test_the_sketch_builds_against_the_library(kind, trained, tmp_path):
    """With a stand-in for Arduino's functions. The Arduino IDE itself is not run."""
    library = export(trained(kind), {"steps": 1}, tmp_path) / "arduino" / "ttnn_agent"
    (tmp_path / "main.cpp").write_text("""
        enum { A0, LOW = 0, HIGH, OUTPUT, INPUT_PULLUP }; static int writes;
        int analogRead(int pin) { return pin; } int digitalRead(int) { return HIGH; }
        void pinMode(int, int) {} void digitalWrite(int, int) { writes++; } void delay(int) {}
        #include "examples/Control/Control.ino"
        int main() { setup(); loop(); loop(); return writes; }""")
    command = [
        "c++",
        "-Wall",
        "-Werror",
        f"-I{library}",
        f"-I{library}/src",
        "main.cpp",
        "-xc",
        *library.glob("src/*.c"),
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"]).returncode == 2 and (library / "library.properties").exists()


needs_avr = pytest.mark.needs("avr-gcc", "simavr", "make")
CORE = Path("/usr/share/arduino/hardware/arduino/avr")  # Debian's arduino-core-avr


@pytest.mark.slow
@needs_avr
@pytest.mark.parametrize(
    ("kind", "frozen"), [("tlearning", False), ("tlearning", True), ("optimal", False), ("critic", False)]
)
def test_the_papers_agents_replay_their_vectors_on_an_emulated_uno(kind, frozen, trained, tmp_path):
    passes(export(trained(kind), {"steps": 600, "frozen": frozen}, tmp_path), "uno")
    vectors = tmp_path / "vectors.txt"
    vectors.write_text(vectors.read_text().replace("last_action ", "last_action 7", 1))
    assert (done := make(tmp_path, "uno")).returncode and "another value in last_action" in done.stdout


@needs_avr
@pytest.mark.skipif(not CORE.exists(), reason="needs Arduino's own core")
def test_the_sketch_builds_for_an_uno_with_arduinos_own_core(trained, tmp_path):
    library, core = (
        export(trained("tlearning"), {"steps": 1}, tmp_path) / "arduino/ttnn_agent",
        CORE / "cores/arduino",
    )
    (tmp_path / "sketch.cpp").write_text(
        f'#include <Arduino.h>\n#include "{library}/examples/Control/Control.ino"'
    )
    sources = [
        core / name for name in ("main.cpp", "hooks.c", "wiring.c", "wiring_analog.c", "wiring_digital.c")
    ]
    flags = [
        "-mmcu=atmega328p",
        "-DF_CPU=16000000L",
        "-DDECIMAL_DIG=9",
        "-Os",
        f"-I{core}",
        f"-I{CORE}/variants/standard",
    ]
    subprocess.run(
        ["avr-gcc", *flags, f"-I{library}/src", "sketch.cpp", *library.glob("src/*.c"), *sources],
        cwd=tmp_path,
        check=True,
    )
    code, data, zeros = map(int, subprocess.check_output(["avr-size", tmp_path / "a.out"]).split()[6:9])
    assert code + data < 32_256 and data + zeros < 1700


@pytest.mark.parametrize(
    ("kind", "frozen", "architectures"),
    [
        ("tlearning", False, "avr,samd,renesas_uno,sam,esp32,mbed_nano,rp2040"),
        ("device", True, "samd,renesas_uno,sam,esp32,mbed_nano,rp2040"),
        ("device", False, "sam,esp32,mbed_nano,rp2040"),
        ("voting", False, "none"),
    ],
)
def test_the_library_lists_only_the_architectures_that_it_fits(
    kind, frozen, architectures, trained, tmp_path
):
    library = export(trained(kind), {"steps": 1, "frozen": frozen}, tmp_path) / "arduino" / "ttnn_agent"
    assert f"architectures={architectures}\n" in (library / "library.properties").read_text()
