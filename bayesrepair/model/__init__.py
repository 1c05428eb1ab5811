"""Layer 1: baselines, repairs, frailties and priors, and the likelihood that they make."""
