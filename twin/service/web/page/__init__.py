"""The Risk Shadow: the page that the daemon serves at `/`, what it asks for, and approvals over HTTP."""
