"""The bank, the kernel that weighs it, and the posterior."""
