"""The paper's experiments and the baselines."""
