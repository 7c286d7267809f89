"""The paper's own function encoder and Transformer, chosen by `architecture: paper`."""
