"""How the edges of a foam's sheets stay on their supports and on each other."""
