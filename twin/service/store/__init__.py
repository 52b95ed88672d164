"""The daemon's durable log and snapshots."""
