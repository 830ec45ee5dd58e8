"""The spiking network: the voting agent's scaling, wiring and vote, on columns of simulated neurons."""
