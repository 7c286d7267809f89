"""Finetuning, rollout, Model and Solution."""
