"""Following families of surfaces: steps, stability, events, switching, tracking."""
