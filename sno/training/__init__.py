"""The two stages, callbacks, logging, checkpoints and preemption."""
