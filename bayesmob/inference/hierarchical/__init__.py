"""The hierarchical model: noisy counters, pooled days, and schedules that fit the city."""
