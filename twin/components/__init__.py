"""The online half of each kind of component."""
