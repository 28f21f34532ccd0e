"""The quantile file, and the monitor that judges one sample at a time."""
