"""Each object's own values: p(z | x, θ), learnt from simulations at draws of the posterior."""
