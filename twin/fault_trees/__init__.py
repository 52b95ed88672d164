"""Fault trees as plain data, and the reader of Open-PSA files. The config builds on these."""
