"""Running totals for the reports. No action depends on them."""

import torch
from torch import Tensor

from ttnn.nn.part import Part, Role

SAMPLE_STEPS = 16  # between two looks at the volleys


class Health(Part):
    """All count only steps on which it has learned."""

    steps: Tensor
    errors: Tensor
    random_choices: Tensor
    cut_off: Tensor
    volleys: Tensor
    unmatched: Tensor

    def __init__(self, seeds: int) -> None:
        super().__init__(seeds)
        for name, meaning in {
            "steps": "steps of learning",
            "errors": "the sum of their TD errors' sizes, over 16",
            "random_choices": "their heads' random choices",
            "cut_off": "those whose reward or target was cut off",
            "volleys": "a sample of their volleys",
            "unmatched": "those of them that no neuron had met",
        }.items():
            self.declare(name, Role.HEALTH, meaning, known_as=f"health_{name}")

    def count(self, name: str, amount: Tensor | int, where: Tensor) -> None:
        getattr(self, name).add_(where.to(torch.int64) * amount)
