"""The FunctionEncoder, the OperatorTransformer, their parts, and the model file."""
