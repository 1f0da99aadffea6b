"""First passage, intervals, rare events, crossing rates, capacity-demand and design factors."""
