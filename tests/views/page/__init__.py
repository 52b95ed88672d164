"""The page in one headless Chromium, against one real daemon."""
