"""Fault trees and bow-ties: from components to the system."""
