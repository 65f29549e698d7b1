"""Real parts, most of them with edges that the liquid wraps, each against what is known of it."""
