"""What the user states, as text and symbols. No nodes and no learning here."""
