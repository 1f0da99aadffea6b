"""Service life: ageing, damage and design factors."""
