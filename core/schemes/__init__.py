"""The ways to unmix: `fcls`, the paper's schemes and `auto`, and the plan that settles their choices."""
