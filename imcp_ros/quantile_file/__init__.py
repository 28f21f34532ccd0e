"""What a calibration holds, and how its quantile file is written, read and migrated."""
