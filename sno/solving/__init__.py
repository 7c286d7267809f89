"""From a user's inputs to a Solution: reading, finetuning, rollout and trust."""
