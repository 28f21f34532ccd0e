"""Quantiles, scores, predictors, tubes, alarms and schedules: arrays in, arrays out."""
