"""A function of tensors as a fixed graph with a free batch size, which torch or ONNX Runtime runs."""
