import io
import re
from pathlib import Path

import pytest
from support import SMALL
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata
from tensorboard.summary.writer.record_writer import RecordWriter

from ttnn.reports.tensorboard import EVENTS, read_events


@pytest.mark.slow
def test_a_sweeps_reports_and_events_say_what_varies(cli):
    cli("train", "-m", *SMALL, "clustering.neurons=9,3", "clustering.capture=1/8", "hydra.sweep.dir=s")
    assert [*Path("s").rglob("report.html")] == [Path("s/report.html")]
    board = EventAccumulator("s/1/clustering.neurons=3").Reload()
    assert min(board.PluginTagToContent("scalars")).startswith("1 overview/")
    start = board.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    keys = set(metadata.parse_session_start_info_plugin_data(start).hparams)
    assert "clustering.neurons" in keys and not keys & {
        "agent.alpha",
        "env.id",
        "exploration.every",
        "agent.rule.trace",
    }
    cli("report", "s", "--out", "compared")
    page = Path("compared/report.html").read_text("utf-8")
    links = re.findall(r'<a href="([^"]+)">#(\d) ', page)
    assert sorted(number for _, number in links) == ["0", "1"] and "Learning" in page
    for link, number in links:
        assert f"clustering.neurons={(9, 3)[int(number)]}\n" in Path("compared", link).read_text("utf-8")
    cli("train", "-m", *SMALL, "clustering.neurons=9,3", "report=true", "hydra.sweep.dir=t")
    assert "cartpole_paper" in re.search("<h1>(.*)</h1>", Path("t/0/report.html").read_text("utf-8"))[1]


def test_a_running_tensorboard_follows_a_resumed_run(cli):
    cli("train", *SMALL, "hydra.run.dir=a")
    board = EventAccumulator("a").Reload()
    for test in (6, 9):
        cli("train", "resume=a", f"episodes.test={test}")
        assert [event.step for event in board.Reload().Tensors("score/mean")] == list(range(1, 9 + test))


def test_the_event_file_has_the_bytes_that_tensorboards_own_writer_gives(cli):
    cli("train", *SMALL, "report=false", "hydra.run.dir=a")
    (path,) = Path("a").glob(EVENTS)
    writer = RecordWriter(written := io.BytesIO())
    for event in read_events(path):
        writer.write(event.SerializeToString())
    assert written.getvalue() == path.read_bytes() != b""
