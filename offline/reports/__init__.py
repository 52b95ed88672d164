"""`twin report`: what the other commands compute, drawn and put into words in one HTML file."""
