import codecs
import random
import tempfile
from pathlib import Path

import pytest
import yaml
from config_writing import HEADER, MINE, ran, write
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, SMALL, assert_same_run, mangled, opens_or_gets_one_line

import ttnn
from ttnn.config import sources
from ttnn.config.presets import compose

ACCENTED = "# @package _global_\n# ángulo ±6°\ndefaults:\n  - sv2\nclustering:\n  capture: 1/4\n"


def own_file(content):
    path = Path("mes expériences", "experiment", "mine.yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return "train", "--config-dir", "mes expériences", "experiment=mine", *SMALL


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + ACCENTED.replace("\n", "\r\n").encode(),
        ACCENTED.encode("utf-16"),
        ACCENTED.partition("\n")[2].encode(),
    ],
    ids=["byte-order mark and CRLF", "UTF-16", "no package line"],
)
def test_a_users_own_file_in_a_path_with_spaces_and_accents(cli, content):
    cli(*own_file(content), "hydra.run.dir=résultat (1)/l'un")
    cli("train", *SMALL, "clustering.capture=0.25", "hydra.run.dir=typed")
    assert_same_run("résultat (1)/l'un", "typed")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ACCENTED.encode("cp1252"), "mine.yaml is not UTF-8 or UTF-16 text at position 22"),
        (b"seeds: [1\n", "mine.yaml is not a YAML file"),
        (b"clustering: {nerons: 3}\n", "clustering.nerons=3: unknown key"),
    ],
)
def test_an_unreadable_file_is_named(refused, content, message):
    assert message in refused(*own_file(content))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("env:\n\tmax_steps: 5\n", "a tab in line 2"),
        ("seeds:\u00a05\n", "a no-break space in line 1"),
        ("a: 1\nseeds:\u00a05\n", "no-break space in line 2"),
        ("", "is empty"),
        ("# @package _global_\n", "is empty"),
    ],
)
def test_what_cannot_be_seen_in_an_experiments_file_is_named(refused, text, message):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/x.yaml").write_text(text, "utf-8")
    assert message in refused("train", "--config-dir", "mine", "experiment=x")


def test_a_mangled_experiment_file_opens_or_gets_one_line(tmp_path):
    content, luck = (
        (ROOT / "conf/experiment/acrobot.yaml").read_bytes(),
        random.Random(0),
    )
    found = []
    for _ in range(400):
        (path := tmp_path / "x.yaml").write_bytes(mangled(content, luck))
        found.append(opens_or_gets_one_line(lambda path=path: sources.read_file(path)))
    assert None in found and any(found)


@pytest.mark.parametrize(
    ("typed", "seeds"), [("032", 32), ("1_0", 10), ("1e1", 10), ("'09'", 9), ("+010", 10)]
)
def test_numbers_in_files_are_decimal(cli, typed, seeds):
    write(f"{HEADER}seeds: {typed}\n")
    assert ran(cli, *MINE)["seeds"] == seeds


def multiplying(reference):
    rows = [f"a{i}: &a{i} [{','.join([reference.format(i - 1)] * 9)}]" for i in range(1, 9)]
    return "\n".join(["a0: &a0 [x,x,x,x,x,x,x,x,x]", *rows])


FILES = {
    "aliases": (multiplying("*a{}"), "own.yaml has too many values"),
    "references": (multiplying("'${{a{}}}'"), "too many values"),
    "size": ("seeds: [" + "1," * 1_000_000 + "1]", "own.yaml is too large"),
    "length": ("seeds: [" + "1," * 100_000 + "1]", "own.yaml has too many values"),
    "lists": ("seeds: " + "[" * 1000, "nest"),
    "mappings": ("".join(f"{' ' * i}a:\n" for i in range(200)), "own.yaml is nested too deeply"),
    "itself": ("seeds: &a [*a]", "own.yaml is nested too deeply"),
    "cycle": ("seeds: ${first_seed}\nfirst_seed: ${seeds}", "ecursive"),
    "twice": ("seeds: 2\nseeds: 3", "duplicate key"),
    "time": ("seeds: 1:30", "seeds=1:30: must be"),
    "group": ("agent: critic", "- override /agent: critic"),
    "other group": ("exploration: trials", "- override /exploration: trials"),
    "name": ("env: {name: cartpole_v1}", "- override /env: cartpole_v1"),
    "case": ("Seeds: 2", "did you mean seeds?"),
    "code": ("seeds: !!python/object/apply:os.getpid []", "own.yaml is not a YAML file"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_bad_file_is_refused_in_one_line(refused, name):
    write(HEADER + FILES[name][0])
    assert FILES[name][1] in refused("train", *MINE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_other_encodings_and_line_ends_give_the_same(cli, encoding, line_end):
    write(f"{HEADER}# ±5°\nseeds: 3\n".replace("\n", line_end).encode(encoding))
    assert "seeds: 3\n" in cli("train", *MINE, "--cfg", "job").out


@pytest.mark.parametrize(
    ("name", "encoding", "message"),
    [
        ("own.yaml", "cp1252", "save it as UTF-8"),
        ("own.yaml", "utf-16-le", "save it as UTF-8"),
        ("own.yml", "utf-8", "rename it to end in .yaml"),
        ("own.YAML", "utf-8", "rename it to end in .yaml"),
        ("Own.yaml", "utf-8", "type Own"),
    ],
)
def test_a_misnamed_or_unreadable_file_names_the_cause(refused, name, encoding, message):
    write(f"{HEADER}# ±5°\n".encode(encoding), name)
    assert message in refused("train", *MINE)


keys = st.sampled_from(
    [
        "seeds",
        "agent",
        "env",
        "defaults",
        "encoder",
        "edges",
        "angle",
        "name",
        "rule",
        "hydra",
        "run",
        1,
        None,
    ]
)


leaves = st.sampled_from(
    [None, True, -1, 2, 0.5, "", "x", "sv1", "???", "${seeds}", "${", "${equal:1}", "_self_", b"x", "/env"]
)


trees = st.recursive(
    leaves, lambda x: st.lists(x, max_size=2) | st.dictionaries(keys, x, max_size=2), max_leaves=4
)


texts = st.dictionaries(keys, trees, min_size=1, max_size=2).map(
    lambda x: yaml.safe_dump(x, sort_keys=False).encode()
)


@pytest.mark.slow
@settings(max_examples=120)
@given(texts | st.binary(max_size=12) | st.text("a:-[{&*!|'\"\n\t #%@", max_size=10).map(str.encode))
def test_any_file_composes_or_is_refused(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "experiment").mkdir()
        Path(folder, "experiment", "own.yaml").write_bytes(content)
        try:
            assert compose(f"hydra.searchpath=[file://{folder}]", "experiment=own").experiment == "own"
        except ttnn.TTNNError as error:
            assert "\n" not in str(error) and "must be one of acrobot" not in str(error)
