"""The controller: forecasts at other inputs, the choice of a step or a path, and approvals."""
