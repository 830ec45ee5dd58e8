"""The counts of `activity`, in words."""

from typing import Any

from ttnn.reports import tables
from ttnn.reports.page import Section

LABELS = {
    "input_spikes": "input spikes a step",
    "neuron_spikes": "neurons' spikes a step",
    "effective_synaptic_operations": "effective synaptic operations a step",
    "dense_synaptic_operations": "dense synaptic operations a step",
    "activation_sparsity": "activation sparsity",
    "connection_sparsity": "connection sparsity",
    "footprint_bytes": "footprint, in bytes",
    "weight_writes": "weight writes a step",
    "cluster_weight_bits": "bits that a clustering weight needs",
    "action_weight_bits": "bits that an action weight needs",
    "energy_joules": "joules a step, at the given costs",
}
MEANINGS = (
    "These follow NeuroBench, with one step as one sample. The dense operations are all pairs of a weight "
    "and its input, and the effective ones those where neither is zero. The sparsities are the shares of "
    "zeros among the neurons' outputs after inhibition, and among the weights. The footprint is all of one "
    "seed's buffers, as they are stored here."
)


def table(activity: dict[str, Any]) -> tables.Table:
    rows = [
        [label, tables.figure(activity[key])]
        for key, label in LABELS.items()
        if activity.get(key) is not None
    ]
    steps = activity.get("counted_steps")
    return [[f"one seed, over {steps:,} steps" if steps else "one seed", "value"], *rows]


def section(activity: dict[str, Any]) -> Section:
    is_a_table = activity.get("neuron_spikes") is not None and activity.get("input_spikes") is None
    text = MEANINGS + (
        " This agent simulates no neuron, so each row that it looks up counts as a spike."
        if is_a_table
        else " The spikes, operations and writes count only the paper's two columns, and no other layer."
    )
    return Section("What it would cost in hardware", text, table(activity))
