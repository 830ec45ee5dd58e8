import pytest
from hydra.types import RunMode
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from ttnn.config import reusing
from ttnn.config.overrides import hydra_state
from ttnn.config.presets import Loader

GROUPS = ["experiment=general", "experiment=sv3", "env=cartpole_v1", "agent=critic", "reinforcement=table5"]
ODD = ["env.id=Taxi-v3", "seeds=${episodes.test}", "agent.width=0.5", "agent.gain=2", "env={max_steps:7}"]
PLAIN = ["seeds=2", "seeds=4", "clustering.search=1/128", "env.max_steps=9", "reinforcement.reward.window=3"]
TEXTS = [*GROUPS, *ODD, *PLAIN, "total_steps=5", "hydra.run.dir=here", "engine=torch", "report=false"]


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.sampled_from(TEXTS), min_size=3, max_size=7, unique=True))
def test_a_reused_configuration_is_the_one_that_hydra_would_compose(texts):
    def composed():
        return OmegaConf.to_container(Loader().load_configuration("config", texts, RunMode.RUN))

    with hydra_state(), pytest.MonkeyPatch.context() as patch:
        found = composed()
        patch.setattr(reusing, "composed", lambda kept, name, texts, compose: compose(texts))
        assert found == composed()
