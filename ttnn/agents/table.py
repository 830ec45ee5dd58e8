"""The table of the built-in agents. A new one needs a folder, a row here, and a file in conf/agent."""

from ttnn.agents.control.module import CONTROL
from ttnn.agents.network.module import NETWORK
from ttnn.agents.paper.config import PAPER_AGENTS
from ttnn.agents.parts import AgentPart
from ttnn.agents.voting.module import VOTING_AGENTS

AGENTS: dict[str, AgentPart] = {**PAPER_AGENTS, **VOTING_AGENTS, "control": CONTROL, "network": NETWORK}
