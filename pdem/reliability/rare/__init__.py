"""Small failure probabilities: further model runs, placed in the tail and weighted."""
