"""What the user states: equation, domain and conditions. No learning here."""
