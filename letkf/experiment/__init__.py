"""The stages that the cycle strings together."""
