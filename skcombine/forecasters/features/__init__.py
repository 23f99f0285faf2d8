"""What the model families share: regression terms, seasonal adjustment and optimisation."""
