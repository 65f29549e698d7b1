"""The equilibrium equations and their linearisation."""
