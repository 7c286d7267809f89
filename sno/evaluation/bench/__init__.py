"""`sno bench`: our speed beside that of classical solvers, autograd and an FNO, in one run."""

# Here, so that the command can check its options before torch and NumPy start their threads.
CASES = ("reaction_diffusion", "poisson", "sine_gordon", "viv", "holed_plate", "post")
